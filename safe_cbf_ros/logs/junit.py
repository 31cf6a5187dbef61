"""A run's checks as JUnit XML, which CI servers display."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from ..record.run import Check

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(title: str, checks: Sequence[Check]) -> str:
    """Return one test case for each check; a skipped one if nothing was checked."""
    counts = {
        "tests": str(len(checks) or 1),
        "failures": str(sum(not check.passed for check in checks)),
        "errors": "0",
        "skipped": str(int(not checks)),
    }
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=title)
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname=title, name=check.name)
        if not check.passed:
            ElementTree.SubElement(case, "failure", message=check.detail)
        ElementTree.SubElement(case, "system-out").text = check.detail
    if not checks:
        case = ElementTree.SubElement(suite, "testcase", classname=title, name="thresholds")
        ElementTree.SubElement(case, "skipped", message="no threshold or baseline is set")
    ElementTree.indent(root)
    body = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'
