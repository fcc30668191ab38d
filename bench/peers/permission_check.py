"""Times permission checks by one caller. Usage: permission_check.py ditcache|ldap SETTINGS_FILE

Prints the median in microseconds. bench/peers/python.ts writes the settings and generates the stubs beside them.
"""

import json
import queue
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

Check = Callable[[str, str], bool]

WARM_UPS = 200


def over_pipeline(settings: dict) -> Check:
    import grpc
    from ditcache.v1.entry_cache_pb2 import PipelineRequest
    from ditcache.v1.entry_cache_pb2_grpc import EntryCacheStub

    channel = grpc.insecure_channel(settings["address"], options=[("grpc.enable_http_proxy", 0)])
    requests = queue.SimpleQueue()
    responses = EntryCacheStub(channel).Pipeline(iter(requests.get, None))

    def check(name: str, group: str) -> bool:
        request = PipelineRequest()
        get_user = request.operations.add().get_user
        get_user.name = name
        get_user.attributes.append("1.1")
        get_user.among_groups.append(group)
        requests.put(request)
        (result,) = next(responses).results
        if not result.get_user.HasField("user"):
            raise RuntimeError(f"no user {name}: {result}")
        return result.get_user.user.is_member

    return check


def over_ldap(settings: dict) -> Check:
    import ldap
    from ldap.filter import escape_filter_chars

    connection = ldap.initialize(settings["url"])
    connection.simple_bind_s(settings["dn"], settings["password"])

    def find(base: str, search_filter: str) -> list[str]:
        return [dn for dn, _ in connection.search_s(base, ldap.SCOPE_SUBTREE, search_filter, ["1.1"])]

    def check(name: str, group: str) -> bool:
        (user,) = find(settings["usersBase"], f"(uid={escape_filter_chars(name)})")
        level = [user]
        for _ in range(settings["levels"]):
            terms = "".join(f"(member={escape_filter_chars(dn)})" for dn in level)
            level = find(settings["groupsBase"], f"(|{terms})")
            if group in level:
                return True
        return False

    return check


def main() -> None:
    kind, path = sys.argv[1], Path(sys.argv[2])
    sys.path.append(str(path.parent))
    settings = json.loads(path.read_text())
    check = {"ditcache": over_pipeline, "ldap": over_ldap}[kind](settings)
    times = []
    for question in settings["questions"]:
        started_at = time.perf_counter()
        is_member = check(question["name"], question["group"])
        times.append(time.perf_counter() - started_at)
        if is_member != question["isMember"]:
            raise RuntimeError(f"wrong answer to {question}")
    print("median", 1e6 * statistics.median(times[WARM_UPS:]), flush=True)


if __name__ == "__main__":
    main()
