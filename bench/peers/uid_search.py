"""Times (uid=x) searches by one python-ldap caller. Usage: uid_search.py SETTINGS_FILE

In each round the servers take short turns, until each was asked once for every person. Every answer is compared with the
whole entry, outside the timed part. It prints one line of JSON: for each server and round, the median time and the
server's CPU time for a search, in microseconds. bench/scenarios/listener.ts writes the settings.
"""

import json
import random
import statistics
import sys
import time
from pathlib import Path

import ldap

SEARCHES_PER_TURN = 250


def cpu_microseconds(pid: int) -> float:
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1000


def time_searches(server: dict, base: str, searches: list) -> list[float]:
    search, times = server["connection"].search_s, []
    for search_filter, expected in searches:
        started_at = time.perf_counter()
        found = search(base, ldap.SCOPE_SUBTREE, search_filter)
        times.append(time.perf_counter() - started_at)
        if found != expected:
            raise RuntimeError(f"{server['name']} answered {search_filter} with {found}")
    return times


def main() -> None:
    settings = json.loads(Path(sys.argv[1]).read_text())
    base, servers = settings["base"], settings["servers"]
    searches = []
    for person in settings["people"]:
        attributes = {each["name"]: [value.encode() for value in each["values"]] for each in person["attributes"]}
        searches.append((f"(uid={attributes['uid'][0].decode()})", [(person["dn"], attributes)]))
    for server in servers:
        server["connection"] = ldap.initialize(server["url"])
        server["connection"].simple_bind_s(settings["dn"], settings["password"])

    figures = {server["name"]: [] for server in servers}
    for _ in range(settings["rounds"]):
        random.shuffle(searches)
        times = {server["name"]: [] for server in servers}
        cpu_before = {server["name"]: cpu_microseconds(server["pid"]) for server in servers}
        for first in range(0, len(searches), SEARCHES_PER_TURN):
            for server in random.sample(servers, len(servers)):
                times[server["name"]] += time_searches(server, base, searches[first : first + SEARCHES_PER_TURN])
        for server in servers:
            name = server["name"]
            cpu = (cpu_microseconds(server["pid"]) - cpu_before[name]) / len(searches)
            figures[name].append({"time": 1e6 * statistics.median(times[name]), "cpu": cpu})
    print("figures", json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
