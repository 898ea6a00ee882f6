"""The random processes, and the parameters that each takes."""

from rarecast_spec.catalogue.processes import (
    chains,
    grids,
    jumps,
    levy,
    recurrences,
    sdes,
    sequences,
    walks,
)

AnyProcess = (
    jumps.PoissonProcess
    | jumps.CompoundPoisson
    | jumps.RenewalProcess
    | jumps.Surplus
    | jumps.Superposition
    | jumps.Thinned
    | jumps.SpatialPoisson
    | grids.Brownian
    | grids.GeometricBrownian
    | grids.BrownianBridge
    | grids.OrnsteinUhlenbeck
    | grids.GaussianProcess
    | grids.Cir
    | sdes.Sde
    | levy.JumpDiffusion
    | levy.GammaProcess
    | levy.VarianceGamma
    | levy.InverseGaussianProcess
    | levy.NormalInverseGaussian
    | levy.TimeChanged
    | walks.RandomWalk
    | walks.Queue
    | sequences.Arima
    | sequences.Arta
    | sequences.Varta
    | sequences.Tes
    | sequences.Minification
    | recurrences.Recurrence
    | chains.MarkovChain
)
