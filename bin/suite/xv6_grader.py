"""Lists a script's tests for `xv6 test` and `xv6 grade`, runs those that they ask for, and reports each result.

The request comes on standard input, and the answers go to descriptor 3. src/grader/suite/channel.ts describes them.
"""
import atexit
import functools
import json
import os
import subprocess
import sys
import traceback

CHANNEL = 3
PR_SET_DUMPABLE = 4
MAX_TEXT = 65536
request = None


def connect():
    global request
    request = json.loads(sys.stdin.readline())
    # A Makefile that the script starts does not inherit the channel, and cannot take it from this process.
    os.set_inheritable(CHANNEL, False)
    try:
        import ctypes

        ctypes.CDLL(None).prctl(PR_SET_DUMPABLE, 0, 0, 0, 0)
    except (ImportError, AttributeError, OSError):
        pass
    sys.excepthook = lambda kind, error, trace: give_up(error)


def send(kind, **fields):
    line = ("%s %s\n" % (request["password"], json.dumps(dict(fields, kind=kind)))).encode("ascii")
    while line:
        line = line[os.write(CHANNEL, line) :]


def describe(error):
    """Names an exception, with the last line of the staff's files that it passed through."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno))
    ours = [" (%s:%s)" % (os.path.basename(path), line) for path, line in places if path.startswith(request["folder"])]
    return "%s: %s%s" % (type(error).__name__, getattr(error, "msg", error), "".join(ours[-1:]))


def give_up(error):
    send("broken", message=describe(error))
    os._exit(1)


def is_fault_of_suite(error):
    """No work of a student can cause these errors. Others, such as an IndexError, may come from unexpected output."""
    is_bad_code = isinstance(error, (NameError, ImportError, SyntaxError)) and not isinstance(error, UnboundLocalError)
    return is_bad_code or getattr(error, "is_missing_tool", False)


def follow(gradelib):
    return request and Reporter(gradelib)


class Reporter:
    def __init__(self, gradelib):
        self.gradelib = gradelib
        self.seed = request["seed"]
        self.tests = []
        self.total = 0
        if request["wanted"] is None:
            gradelib.make = lambda *targets: None
            atexit.register(lambda: send("list", tests=self.tests))
        else:
            self.adapt_make()
            self.adapt_subprocess()

    def register(self, function, points, register):
        entry = {"points": points}

        @functools.wraps(function)
        def guarded(*args, **kwargs):
            if entry["name"] in request["failed"]:
                raise AssertionError("it failed before")
            send("begin", name=entry["name"])
            try:
                return function(*args, **kwargs)
            except AssertionError:
                raise
            except SystemExit:
                raise AssertionError("the grading script gave up on this test")
            except Exception as error:
                if is_fault_of_suite(error):
                    give_up(error)
                raise AssertionError("the grading script stopped with " + describe(error))

        run_test = register(guarded)
        entry["name"] = self.unique_name(str(run_test.title).strip() or function.__name__)
        self.tests.append(entry)
        # gradelib indents the title of a test that has a parent.
        names = getattr(getattr(function.__wrapped__, "__code__", None), "co_names", ())
        reads_boot = str(run_test.title).startswith(" ") or "match" in names or "qemu" in names
        run_test.on_finish.append(lambda failure: self.report(entry, failure, reads_boot))
        # A test that is not in this list still runs if it is the parent of one that is.
        if entry["name"] not in (request["wanted"] or []):
            self.gradelib.TESTS.remove(run_test)
        return run_test

    def unique_name(self, title):
        taken = set(test["name"] for test in self.tests)
        names = (title if count == 1 else "%s (%d)" % (title, count) for count in range(1, len(taken) + 2))
        return next(name for name in names if name not in taken)

    def report(self, entry, failure, reads_boot):
        # The script's own total decides, since a course's copy may give part of a test's points.
        total = getattr(self.gradelib, "TOTAL", self.total + (0 if failure else entry["points"]))
        message = str(failure or "")[:MAX_TEXT]
        send("result", name=entry["name"], score=total - self.total, failure=message, readsBoot=reads_boot)
        self.total = total

    def on_start(self):
        send("boot")

    def on_end(self, record):
        send("halt", record=record)

    def on_no_machine(self, output):
        send("no-boot", log=output[-MAX_TEXT:])

    def adapt_make(self):
        make = self.gradelib.make

        def make_or_report(*args, **kwargs):
            send("make")
            make(*args, **kwargs)
            send("made")

        self.gradelib.make = make_or_report

    def adapt_subprocess(self):
        """Makes the script run the staff's helpers, whatever a Makefile has done to their copies in the tree."""
        start = subprocess.Popen.__init__

        def staff_copy(word):
            is_helper = isinstance(word, str) and os.path.normpath(word) in request["helpers"]
            return os.path.join(request["folder"], word) if is_helper else word

        def start_staff_copy(process, args, *rest, **kwargs):
            words = [staff_copy(word) for word in args] if isinstance(args, (list, tuple)) else staff_copy(args)
            try:
                start(process, words, *rest, **kwargs)
            except FileNotFoundError as error:
                error.is_missing_tool = os.sep not in str(error.filename)
                raise

        subprocess.Popen.__init__ = start_staff_copy
