#!/usr/bin/env python3
"""Prints a server's peak memory after it imports, exports and restores one dump of each size.

    benches/transfer_memory.py target/release/stackhasher [MIB]...

S3 is played by a folder, because moto reads a whole object into memory for every range.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

DUMP = Path(__file__).parent.parent / "fixtures/crashes/linux-4.2.0-null-write.dmp"
PART_BYTES = 8 << 20


class S3(BaseHTTPRequestHandler):
    """Just the calls that one transfer makes, on the files under `root`."""

    protocol_version = "HTTP/1.1"
    root: Path

    def target(self) -> tuple[Path, dict[str, str]]:
        url = urlsplit(self.path)
        return self.root / unquote(url.path).lstrip("/"), dict(
            parse_qsl(url.query, keep_blank_values=True)
        )

    def answer(self, status: int, body: bytes | str = b"", **headers: str) -> None:
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in (
            {"content_length": str(len(body)), "etag": '"1"'} | headers
        ).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.answer(200, content_length=str(self.target()[0].stat().st_size))

    def do_GET(self) -> None:
        path, query = self.target()
        if "uploads" in query:
            self.answer(
                200, "<ListMultipartUploadsResult></ListMultipartUploadsResult>"
            )
        elif "list-type" in query:
            sizes = {
                str(file.relative_to(path)): file.stat().st_size
                for file in path.rglob("*")
                if file.is_file()
            }
            keys = (key for key in sizes if key.startswith(query["prefix"]))
            listed = "".join(
                f"<Contents><Key>{key}</Key><Size>{sizes[key]}</Size></Contents>"
                for key in keys
            )
            self.answer(200, f"<ListBucketResult>{listed}</ListBucketResult>")
        elif not path.is_file():
            self.answer(404, "<Error><Code>NoSuchKey</Code></Error>")
        elif "range" in self.headers:
            first, last = map(int, re.findall(r"\d+", self.headers["range"]))
            with path.open("rb") as file:
                file.seek(first)
                self.answer(
                    206,
                    file.read(last + 1 - first),
                    content_range=f"bytes {first}-{last}/*",
                )
        else:
            self.answer(200, path.read_bytes())

    def do_PUT(self) -> None:
        path, query = self.target()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        with path.open("r+b" if "partNumber" in query else "wb") as file:
            file.seek((int(query.get("partNumber", 1)) - 1) * PART_BYTES)
            file.write(self.rfile.read(int(self.headers["content-length"])))
        self.answer(200)

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers.get("content-length", 0)))
        step = "Initiate" if "uploads" in self.target()[1] else "Complete"
        self.answer(
            200,
            f"<{step}MultipartUploadResult><UploadId>1</UploadId></{step}MultipartUploadResult>",
        )

    def log_message(self, format: str, *args: object) -> None:
        pass


@contextmanager
def serve(binary: str, data: Path, endpoint: str) -> Iterator[tuple[int, str]]:
    """Gives the server's process id and URL."""
    environment = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "bench",
        "AWS_SECRET_ACCESS_KEY": "bench",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    log = data.with_suffix(".log")
    with log.open("w") as output:
        command = [binary, "serve", "--data", str(data), "--listen", "127.0.0.1:0"]
        server = subprocess.Popen(
            command, env=environment, stdout=output, stderr=output
        )
    try:
        while not (listening := re.search(r"listening on (\S+)\n", log.read_text())):
            if server.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.05)
        yield server.pid, listening[1]
    finally:
        server.kill()
        server.wait()
        shutil.rmtree(data)


def peak_after(binary: str, server: tuple[int, str], command: str, prefix: str) -> str:
    pid, url = server
    subprocess.run(
        [binary, command, f"s3://bench/{prefix}", "--server", url],
        check=True,
        stdout=sys.stderr,
    )
    kib = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
    return f"{command} {int(kib) / 1024:.0f} MiB"


def measure(binary: str, mib: int, endpoint: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        S3.root = Path(folder)
        dump = S3.root / "bench/in/large.dmp"
        dump.parent.mkdir(parents=True)
        shutil.copy(DUMP, dump)
        os.truncate(dump, mib << 20)
        with serve(binary, S3.root / "first", endpoint) as server:
            peaks = [
                peak_after(binary, server, "import", "in"),
                peak_after(binary, server, "export", "out"),
            ]
        with serve(binary, S3.root / "second", endpoint) as server:
            peaks.append(peak_after(binary, server, "restore", "out"))
    return ", ".join(peaks)


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    s3 = ThreadingHTTPServer(("127.0.0.1", 0), S3)
    threading.Thread(target=s3.serve_forever, daemon=True).start()
    for mib in map(int, sys.argv[2:] or ["100", "2048"]):
        print(
            f"{mib} MiB object: peak after {measure(sys.argv[1], mib, f'http://127.0.0.1:{s3.server_port}')}"
        )


if __name__ == "__main__":
    main()
