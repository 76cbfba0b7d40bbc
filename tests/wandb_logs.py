"""What wandb would send, read from the logs that it writes when offline."""

import struct
from pathlib import Path

import wandb
from wandb.proto.wandb_internal_pb2 import Record


def wandb_logs(folder):
    """Oldest first. A log is complete only once wandb's service has stopped, which ending a run does not wait for."""
    wandb.teardown()
    return sorted(Path(folder).rglob("*.wandb"))


def records_of(log):
    """Decode wandb's offline record: LevelDB's log format, in which a record may span blocks of 32 KiB."""
    content, place, pieces, records = log.read_bytes(), 7, b"", []
    while place + 7 <= len(content):
        if (left := 32768 - place % 32768) < 7:
            place += left
            continue
        _, length, kind = struct.unpack_from("<IHB", content, place)
        pieces += content[place + 7 : place + 7 + length]
        place += 7 + length
        if kind in (1, 4):  # a whole record, or the last piece of one
            records.append(Record.FromString(pieces))
            pieces = b""
    return records


def all_that_wandb_gets(log):
    """The records as text, and every file that they send."""
    records = records_of(log)
    entries = [entry for record in records for entry in record.artifact.manifest.contents]
    files = [*(Path(entry.local_path) for entry in entries), *(log.parent / "files").rglob("*")]
    content = b"".join(file.read_bytes() for file in files if file.is_file())
    for entry in entries:
        entry.ClearField("local_path")  # wandb's own staging folder, from which it uploads
    return records, "".join(map(str, records)).encode() + content
