"""Logging on change only."""

import math
import time

from rclpy.node import Node

QUIET = 1.0  # seconds after a line in which its subject says nothing more


class Logbook:
    """Writes a line about a subject only if it differs from the last, and never in a flood."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._last: dict[str, tuple[str, float]] = {}

    def info(self, subject: str, text: str) -> None:
        if self._is_news(subject, text):
            self._logger.info(text)

    def warning(self, subject: str, text: str, gist: str = "") -> None:
        """`gist`, if given, is compared in place of a text whose figures keep changing."""
        if self._is_news(subject, gist or text):
            self._logger.warning(text)

    def error(self, subject: str, text: str) -> None:
        if self._is_news(subject, text):
            self._logger.error(text)

    def _is_news(self, subject: str, gist: str) -> bool:
        last, when = self._last.get(subject, ("", -math.inf))
        if gist == last or time.monotonic() - when < QUIET:
            return False
        self._last[subject] = gist, time.monotonic()
        return True
