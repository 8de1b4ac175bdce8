"""Time one solver on one problem. The request and the answer are JSON."""

import importlib
import json
import sys
import time

import numpy as np

request = json.loads(sys.argv[1])
try:
    module = importlib.import_module(f"benchmarks.contenders.with_{request['solver']}")
except ModuleNotFoundError as error:
    print(json.dumps({"missing": error.name}))
    sys.exit()

family, (first, *numbers) = getattr(module, request["family"]), request["numbers"]
times, answer = [], None
while len(times) < 4 or sum(times[1:]) < 0.5:
    fresh = first * (1 + len(times) * 2.0**-44)  # no cache can know these numbers
    start = time.perf_counter()
    found = family(fresh, *numbers, request["setting"])
    times.append(time.perf_counter() - start)
    answer = answer or found
    if sum(times) > 10:
        break
solution, n = answer
values = np.asarray(solution(np.array(request["points"])), complex).ravel()
answer = {"n": n, "first": times[0], "warm": min(times[1:] or times)}
print(json.dumps({**answer, "real": values.real.tolist(), "imag": values.imag.tolist()}))
