"""Frame records: one JSON object a frame, to which each stage adds its part."""

from startrack_cli.formats.records.parsing import record_to_frame
from startrack_cli.formats.records.reading import read_frames
from startrack_cli.formats.records.writing import FORMAT, Record, frame_to_record, record_line

__all__ = ["FORMAT", "Record", "frame_to_record", "read_frames", "record_line", "record_to_frame"]
