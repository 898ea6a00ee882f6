"""The routes under /v1/keys."""

import logging

from anyio.to_thread import run_sync
from fastapi import APIRouter, Depends, HTTPException, Response

from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import KEY_BODY, KeyRequest
from rarecast_service.api.visit import TheVisit
from rarecast_spec.errors import excerpt
from rarecast_spec.parsing.json_text import read_json
from rarecast_spec.results.records import KeyList, NewKey

_log = logging.getLogger(__name__)

# Ample for a name and two numbers, and so little that it can be parsed in this process.
_MOST_BYTES = 4096


async def _for_admins(visit: TheVisit) -> None:
    if not visit.caller.is_admin:
        raise HTTPException(403, "only RARECAST_TOKEN and an admin's key may manage keys")


router = APIRouter(
    prefix="/v1/keys", tags=["keys"], dependencies=[Depends(_for_admins)], responses=documented(503)
)


@router.post("", status_code=201, responses=documented(413, 415, 422, 507), openapi_extra=KEY_BODY)
async def create_key(visit: TheVisit, response: Response) -> NewKey:
    """Makes a key for a user. This is the only time that it is shown."""
    if not visit.service.settings.token:
        raise HTTPException(
            403, "with no token, anyone may do anything without a key; set RARECAST_TOKEN first"
        )
    body = await visit.body(_MOST_BYTES)
    if body.is_yaml:
        raise HTTPException(415, "send the body as `application/json`")
    asked = KeyRequest.read(read_json(body.content))
    key = await run_sync(lambda: visit.service.store.keys.create(**asked.model_dump()))
    _log.info("key %s: made for %s", key.id, key.user, extra={"user": visit.caller.user or None})
    response.headers["Cache-Control"] = "no-store"
    return key


@router.get("")
def list_keys(visit: TheVisit) -> KeyList:
    """Every key, without its secret."""
    return KeyList(items=visit.service.store.keys.all())


@router.delete("/{id}", status_code=204, responses=documented(404, 422, 507))
def revoke_key(id: str, visit: TheVisit) -> None:
    """Ends a key at once, on every replica. Its user's jobs stay."""
    if not visit.service.store.keys.revoke(id):
        raise HTTPException(404, f"there is no key with the id {excerpt(id, 16)}; list the keys")
    _log.info("key %s: revoked", id, extra={"user": visit.caller.user or None})
