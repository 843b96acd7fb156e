"""Start the service, setting up first if need be. Arguments go to `dehum serve`."""

import os
import subprocess
import sys

from environment import prepare

command = [prepare(), "-m", "dehum", "serve", *sys.argv[1:]]
if os.name == "posix":
    os.execv(command[0], command)  # so that signals reach the server itself
sys.exit(subprocess.run(command).returncode)
