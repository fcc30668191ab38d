"""Cache-aside with ditcache. See docs/calling.md for how to run it."""

import os
from collections.abc import Callable
from pathlib import Path

import grpc
from ditcache.v1.entry_cache_pb2 import ClearSubtreeRequest, GetEntryRequest, PutEntryRequest, PutOutcome
from ditcache.v1.entry_cache_pb2_grpc import EntryCacheStub
from ditcache.v1.entry_pb2 import Entry, EntryAttribute

STAFF = "ou=staff,dc=example,dc=com"


class Cache:
    def __init__(self, channel: grpc.Channel, token_file: str | None) -> None:
        self.stub = EntryCacheStub(channel)
        metadata = [("authorization", f"Bearer {Path(token_file).read_text().strip()}")] if token_file else []
        self.options = {"metadata": metadata, "timeout": 10}

    def get_or_load(self, dn: str, load: Callable[[str], Entry]) -> Entry:
        found = self.stub.GetEntry(GetEntryRequest(dn=dn), **self.options)
        if found.HasField("cached"):
            print("hit")
            return found.cached.entry

        entry = load(dn)
        # With the miss's token, the sidecar refuses the entry if it changed while we were loading it.
        put = self.stub.PutEntry(PutEntryRequest(entry=entry, fill_token=found.fill_token), **self.options)
        print("miss:", PutOutcome.Name(put.outcome))
        return entry

    def clear_subtree(self, base_dn: str) -> None:
        cleared = self.stub.ClearSubtree(ClearSubtreeRequest(base_dn=base_dn), **self.options)
        print("cleared:", cleared.removed_count)


def read_directory(dn: str) -> Entry:
    """Stands for your LDAP or database query."""
    return Entry(dn=dn, attributes=[EntryAttribute(name="mail", values=["grace@example.com"])])


def main() -> None:
    with grpc.insecure_channel(os.environ.get("DITCACHE_ADDRESS") or "localhost:50051") as channel:
        cache = Cache(channel, os.environ.get("DITCACHE_TOKEN_FILE"))

        cache.get_or_load(f"uid=grace,{STAFF}", read_directory)
        grace = cache.get_or_load("UID=Grace, OU=Staff, DC=Example, DC=com", read_directory)
        print("mail:", grace.attributes[0].values[0])
        cache.clear_subtree(STAFF)

        def read_during_a_change(dn: str) -> Entry:
            entry = read_directory(dn)
            cache.clear_subtree(STAFF)
            return entry

        cache.get_or_load(f"uid=grace,{STAFF}", read_during_a_change)


if __name__ == "__main__":
    main()
