"""Rerun all validation: ``python -m validation``. The exit status is 1 on any mismatch."""

import subprocess
import sys

PARTS = ("belov", "egorov", "milstein", "yalmip", "compleib", "controllers", "records")

if __name__ == "__main__":
    failed = []
    for part in PARTS:
        print(f"\n## {part}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"validation.{part}"]).returncode:
            failed.append(part)
    print(f"\nMismatches in: {', '.join(failed)}" if failed else "\nEverything agrees.")
    sys.exit(1 if failed else 0)
