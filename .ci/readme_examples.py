"""Run the README's `corthick` commands and Python examples here, with the bundled head as the scan."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from corthick.atlas.template import DEMO_SCAN

shutil.copyfile(DEMO_SCAN, "sub-01_T1w.nii.gz")
blocks = re.findall(r"```(\w+)\n(.*?)```", Path(sys.argv[1]).read_text(), re.DOTALL)
commands = [line for _, code in blocks for line in code.splitlines() if line.startswith("corthick ")]
programs = [code for language, code in blocks if language == "python"]
assert commands and programs, "the README has lost its examples"
for command in commands:
    subprocess.run(command, shell=True, check=True)
for program in programs:
    subprocess.run([sys.executable, "-c", program], check=True)
