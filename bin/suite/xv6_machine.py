"""The script's side of the lockstep with xv6-qemu. src/qemu-compat/lockstep.ts describes the protocol."""
import io
import json
import os
import select
import socket

NANOSECONDS = 10**9
# These limits are in seconds on the host's clock. Neither is reached unless the Makefile runs something of its own.
PATIENCE_FOR_START = 600
PATIENCE_FOR_EXIT = 30


class GdbSocket(socket.socket):
    """One end of a socket pair, which gradelib's GDBClient takes for a new socket."""

    def connect(self, address):
        pass


class Machine:
    """One boot. It is starting until xv6-qemu has connected, and then runs only inside calls of `wait` and `sleep`."""

    def __init__(self, on_start, on_end):
        self.on_start, self.on_end = on_start, on_end
        self.listener = socket.socket()
        self.listener.bind(("127.0.0.1", 0))
        self.listener.listen(1)
        self.password = os.urandom(16).hex()
        self.address = "%d:%s" % (self.listener.getsockname()[1], self.password)
        self.keys = io.BytesIO()
        self.make = self.link = self.gdb = None
        self.has_started = False
        self.nanoseconds = 0

    def attach(self, make):
        """Takes the process that will start xv6-qemu. What the script types to it is kept for the next step."""
        self.make, self.real_stdin, make.stdin = make, make.stdin, self.keys

    def open_gdb(self):
        self.gdb, other = socket.socketpair()
        self.gdb.setblocking(False)
        return GdbSocket(fileno=other.detach())

    def wait(self, readers, seconds):
        """Does the work of select, with the timeout in guest time. Returns the readers that are ready."""
        # gradelib gives up only once its deadline is in the past.
        deadline = self.nanoseconds + round(seconds * NANOSECONDS) + 1000
        while True:
            ready = select.select(readers, [], [], 0)[0]
            if ready or self.nanoseconds >= deadline:
                return ready
            if self.link:
                self.send("step", deadline - self.nanoseconds)
                continue
            watched = readers if self.has_started else readers + [self.listener]
            ready = select.select(watched, [], [], PATIENCE_FOR_EXIT if self.has_started else PATIENCE_FOR_START)[0]
            if ready == [self.listener]:
                self.accept()
            elif not ready:
                self.make.terminate()
                self.nanoseconds = deadline

    def sleep(self, seconds):
        self.send("sleep", round(seconds * NANOSECONDS))

    def quit(self):
        if self.link:
            self.send("quit", 0)

    def accept(self):
        connection = self.listener.accept()[0]
        link = connection.makefile("rw", encoding="ascii", errors="replace")
        connection.close()
        if link.readline().strip() == self.password:
            self.link, self.has_started = link, True
            self.listener.close()
            self.on_start()

    def send(self, command, nanoseconds):
        keys = self.keys.getvalue()
        self.keys.seek(0)
        self.keys.truncate()
        from_gdb = self.gdb.recv(65536) if self.gdb and select.select([self.gdb], [], [], 0)[0] else b""
        try:
            self.link.write("%s %d %s %s\n" % (command, nanoseconds, keys.hex() or "-", from_gdb.hex() or "-"))
            self.link.flush()
            elapsed, to_gdb, record = self.link.readline().split()
        except (OSError, ValueError):
            return self.end(None)
        self.nanoseconds += round(float(elapsed))
        if to_gdb != "-":
            self.gdb.sendall(bytes.fromhex(to_gdb))
        if record != "-":
            self.end(json.loads(bytes.fromhex(record).decode("utf-8")))

    def end(self, record):
        """The record is None if xv6-qemu went away without one."""
        self.link = None
        if self.gdb:
            self.gdb.shutdown(socket.SHUT_WR)
        self.on_end(record)
