"""Print constraints.txt, from the environments in which the tests have passed.

python .ci/highest.py .venv/bin/python .venv-3.12/bin/python > constraints.txt
"""

import json
import subprocess
import sys

from packaging.utils import canonicalize_name
from packaging.version import Version

highest = {}
for python in sys.argv[1:]:
    listing = subprocess.check_output([python, "-m", "pip", "list", "--format=json"])
    for package in json.loads(listing):
        name, version = canonicalize_name(package["name"]), Version(package["version"])
        highest[name] = max(version, highest.get(name, version))

print("# The newest versions that we have tested. They are ceilings, so they suit any Python.")
print("# .ci/highest.py writes this file.")
for name in sorted(highest.keys() - {"leverage-abm", "pip", "setuptools", "wheel"}):
    print(f"{name}<={highest[name]}")
