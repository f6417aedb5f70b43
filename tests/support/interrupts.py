"""Ctrl-C at a chosen line."""

import sys


class Interrupter:
    """A context that raises KeyboardInterrupt at line number `lines` of the code that `follows`
    accepts. Afterwards, `lines` is what was left of that count."""

    def __init__(self, lines, follows):
        self.lines, self._follows = lines, follows

    def __enter__(self):
        sys.settrace(self._trace)
        return self

    def __exit__(self, *_):
        sys.settrace(None)

    def _trace(self, frame, event, _):
        self.lines -= event == "line"
        if self.lines == 0:
            self.lines = -1
            raise KeyboardInterrupt
        return self._trace if self._follows(frame.f_code) else None
