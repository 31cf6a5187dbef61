"""The library and the `safe-cbf` command, without ROS. colcon uses CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_namespace_packages, setup

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")


def requirements(name: str) -> list[str]:
    lines = (ROOT / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


setup(
    name="safe_cbf_ros",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=[
        *find_namespace_packages(include=["safe_cbf_ros*"], exclude=["*.__pycache__"]),
        "safe_cbf_ros.shipped",
    ],
    package_dir={"safe_cbf_ros.shipped": "config"},
    package_data={"": ["*.css", "*.html", "*.yaml", "*.urdf"]},
    install_requires=requirements("base"),
    extras_require={"arm": requirements("arm"), "test": requirements("test")},
    entry_points={"console_scripts": ["safe-cbf = safe_cbf_ros.cli:main"]},
)
