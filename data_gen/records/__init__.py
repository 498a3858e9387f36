"""Records of a plant file, under its `conditions`."""

from .simulations import Record, build_records, draw_log, draw_record, report_failures

__all__ = ["Record", "build_records", "draw_log", "draw_record", "report_failures"]
