"""Serves some models with the `umbridge` package, on loopback at the port that it is given."""

import math
import os
import sys
import time
from functools import partial

import umbridge
from aiohttp import web


class Beam(umbridge.Model):
    def get_input_sizes(self, config):
        return [1, 2]

    def get_output_sizes(self, config):
        return [1, 2]

    def supports_evaluate(self):
        return self.name == "beam"

    def __call__(self, parameters, config):
        (load,), sides = parameters
        match config.get("fault"):
            case "raise":
                raise ValueError("diverged")
            case "short":
                return [[load]]
            case "nan":
                return [[load], [math.nan, -math.inf]]
            case "hang":
                time.sleep(600)
            case "crash":
                os._exit(1)
        return [[load * config.get("gain", 1)], sides[::-1]]


if __name__ == "__main__":
    # The package itself would listen on every interface.
    web.run_app = partial(web.run_app, host="127.0.0.1", print=partial(print, flush=True))
    umbridge.serve_models([Beam("beam"), Beam("adjoint")], int(sys.argv[1]), max_workers=8)
