import io
import queue
import sys
import threading
import time

import pytest

from mmwgis.commands import terminal


class Screen(io.StringIO):
    def isatty(self):
        return True


def test_a_quick_stage_is_silent_and_a_warning_shows_once(capsys):
    listener = terminal.TerminalListener()
    with listener.progress("Tracing", 2) as advance:
        advance()
    listener.warn("[bold]odd")
    listener.warn("[bold]odd")
    assert capsys.readouterr() == ("", "warning: [bold]odd\n")


def test_a_slow_stage_reports_in_lines_with_the_time_left(monkeypatch):
    lines, heard = [], threading.Event()

    def tell(line):
        lines.append(line)
        if "left" in line:
            heard.set()

    monkeypatch.setattr(terminal, "tell", tell)
    monkeypatch.setattr(terminal, "FIRST_LINE_S", 0.01)
    monkeypatch.setattr(terminal, "LINE_EVERY_S", 0.01)
    with terminal.TerminalListener().progress("Tracing", 4000) as advance:
        advance()
        assert heard.wait(30)
    assert lines[-1].startswith("Tracing: 1 of 4,000, about ")


def test_slow_work_outside_any_stage_says_so_until_there_is_a_result(monkeypatch):
    lines, listener = queue.Queue(), terminal.TerminalListener()
    monkeypatch.setattr(terminal, "tell", lines.put)
    monkeypatch.setattr(terminal, "QUIET_S", 0.01)
    with listener.never_silent():
        assert lines.get(timeout=30).startswith("Working: ")
        with listener.progress("Tracing", None):
            time.sleep(0.05)
            terminal.show("A result")
        with pytest.raises(queue.Empty):
            lines.get(timeout=0.1)


def test_a_terminal_gets_bars_with_plain_labels_and_its_cursor_back(monkeypatch):
    screen = Screen()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    listener = terminal.TerminalListener()
    for _ in range(2):
        with listener.progress("Reading [/red].shp", 2), listener.progress("Inner", None):
            listener.note("A [b]note[/b] :smile:")
    text = screen.getvalue()
    assert "Reading [/red].shp" in text
    assert text.count("A [b]note[/b] :smile:") == 2
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")
    assert sys.stderr is screen
