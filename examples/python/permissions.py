"""Permission checks over one Pipeline stream. See docs/identity.md for how to run it."""

import os
from pathlib import Path
from queue import SimpleQueue

import grpc
from ditcache.v1.entry_cache_pb2 import Operation, PipelineRequest
from ditcache.v1.entry_cache_pb2_grpc import EntryCacheStub
from ditcache.v1.identity_pb2 import GetUserRequest

EDITORS = "cn=wiki-editors,ou=groups,dc=example,dc=com"


class Permissions:
    """Answers come in the order of the requests, so give each thread its own. After an RpcError, make a new one."""

    def __init__(self, channel: grpc.Channel, token_file: str | None, lifetime_seconds: float) -> None:
        metadata = [("authorization", f"Bearer {Path(token_file).read_text().strip()}")] if token_file else []
        self.requests: SimpleQueue[PipelineRequest | None] = SimpleQueue()
        self.responses = EntryCacheStub(channel).Pipeline(
            iter(self.requests.get, None), metadata=metadata, timeout=lifetime_seconds
        )

    def is_member(self, name: str, group_dn: str) -> bool:
        # "1.1" asks for no attributes, so the user's entry need not be read.
        check = GetUserRequest(name=name, attributes=["1.1"], among_groups=[group_dn])
        self.requests.put(PipelineRequest(operations=[Operation(get_user=check)]))
        result = next(self.responses).results[0]
        if result.HasField("failure"):
            raise RuntimeError(f"the check failed with status {result.failure.code}: {result.failure.message}")
        # For an unknown name, `user` is unset and this is false.
        return result.get_user.user.is_member

    def close(self) -> None:
        self.requests.put(None)


def main() -> None:
    with grpc.insecure_channel(os.environ.get("DITCACHE_ADDRESS") or "localhost:50051") as channel:
        permissions = Permissions(channel, os.environ.get("DITCACHE_TOKEN_FILE"), lifetime_seconds=10)
        try:
            for name in ["ada", "mei", "nobody"]:
                print(f"{name}:", "allowed" if permissions.is_member(name, EDITORS) else "denied")
        finally:
            permissions.close()


if __name__ == "__main__":
    main()
