"""Points the CMake files of the ROS 2 wheels at this environment's Python and NumPy headers.

They name the folders of the host that built them, and CMake stops at a path that does not exist.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy

INCLUDE_FOLDERS = {
    r'[^";\n]*/include/python3\.\d+(?=[";])': sysconfig.get_path("include"),
    r'[^";\n]*/numpy/_?core/include(?=[";])': numpy.get_include(),
}

for path in Path(sys.prefix).glob("share/*/cmake/*generator_py*.cmake"):
    text = path.read_text()
    for pattern, folder in INCLUDE_FOLDERS.items():
        text = re.sub(pattern, folder, text)
    path.write_text(text)
