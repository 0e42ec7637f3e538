"""A real ext4 file system whose power can be cut. Only root can mount one."""

import contextlib
import fcntl
import os
import struct
import subprocess
from pathlib import Path

SIZE = 2 << 30
# As xfstests does it: stop at once, and write neither the journal nor any data.
EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2


class PoweredDisk:
    """It is mounted in a namespace that ends with its holder's input."""

    def __init__(self, folder, holder):
        self._image, self._point = folder / "image", folder / "mounted"
        self.data = self._point / "data"
        self.launcher = ["nsenter", f"--target={holder}", "--mount", f"--wd={folder}"]
        self.seen_from_here = Path(f"/proc/{holder}/root{self._point}")
        self._point.mkdir()
        with self._image.open("wb") as image:
            image.truncate(SIZE)
        subprocess.run(["/sbin/mkfs.ext4", "-q", self._image], check=True)
        self._mount()

    def _mount(self):
        # The journal is not committed by time, so that nothing is safe unless it has been synced.
        options = "loop,commit=600,noauto_da_alloc"
        subprocess.run(
            [*self.launcher, "mount", "-o", options, self._image, self._point], check=True
        )

    def cut_and_restore_power(self):
        """Drops whatever has not been synced. Nothing may have a file open."""
        mounted = os.open(self.seen_from_here, os.O_RDONLY)
        try:
            if os.fstat(mounted).st_dev == self._image.stat().st_dev:
                raise RuntimeError("the test's own file system is not mounted")
            fcntl.ioctl(mounted, EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))
        finally:
            os.close(mounted)
        subprocess.run([*self.launcher, "umount", self._point], check=True)
        self._mount()


@contextlib.contextmanager
def powered_disk(folder):
    argv = ["unshare", "--mount", "sh", "-c", "echo ready && exec cat"]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"ready\n", (
            "this test mounts a file system; run it as root"
        )
        yield PoweredDisk(folder, holder.pid)
