"""The process that checks models. It reads pickled jobs from standard input, and answers on standard output."""

import contextlib
import os
import pickle
import sys
import traceback
from typing import BinaryIO

from ..runtime.problem.diagnostics import Diagnostic
from .check import Findings, check

HEADER = 8  # bytes before each answer, which give its length


def take_standard_output() -> BinaryIO:
    """Standard output for the caller alone. What any library prints from now on goes to standard error."""
    own = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return own


def failure(cause: str) -> Findings:
    message = f"The check of this model stopped: {cause}. Run 'recon check' on it to see more."
    return Findings([Diagnostic("error", "check-stopped", message)])


def main() -> None:
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt), take_standard_output() as answers:
        findings = Findings([])  # the first answer says that the imports are done
        while True:
            answer = pickle.dumps(findings)
            answers.write(len(answer).to_bytes(HEADER) + answer)
            answers.flush()
            job = pickle.load(sys.stdin.buffer)
            try:
                findings = check(*job)
            except Exception as error:  # a fault of ours, or too little memory; the next text may do better
                traceback.print_exc()
                findings = failure(type(error).__name__)


if __name__ == "__main__":
    main()
