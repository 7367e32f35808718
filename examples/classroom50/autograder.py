"""Grades a student's checkout for Classroom 50, which runs this script there and then reads result.json.

Put it in CLASSROOM/autograders/ASSIGNMENT/, beside xv6.yaml, its staff files and the xv6-*.tgz that npm pack makes.
Classroom 50 publishes that folder, so no test in it is secret.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
RESULT = Path("result.json")

xv6 = shutil.which("xv6")
if xv6 is None:
    packages = sorted(HERE.glob("xv6-*.tgz"))
    if not packages:
        sys.exit("Put the file that npm pack makes of xv6 beside autograder.py.")
    prefix = tempfile.mkdtemp()
    subprocess.run(["npm", "install", "--global", "--prefix", prefix, str(packages[-1])], cwd=prefix, check=True)
    xv6 = f"{prefix}/bin/xv6"

if shutil.which("bwrap") and shutil.which("sudo"):
    # Ubuntu 24.04 denies bubblewrap its namespaces by default.
    subprocess.run(["sudo", "-n", "sysctl", "kernel.apparmor_restrict_unprivileged_userns=0"], check=False)

# A result that the student committed must not pass for ours.
RESULT.unlink(missing_ok=True)
status = subprocess.run([xv6, "test", str(HERE / "xv6.yaml"), "--format", "classroom50", "--output", str(RESULT)]).returncode

# A failed test is a grade like any other. A set-up error or unreadable work leaves no result, and so no score.
sys.exit(0 if status in (0, 1) and RESULT.is_file() else 1)
