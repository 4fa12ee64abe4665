import re
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

NAME = "ptctr_vio"
VERSION = re.search(r'__version__ = "(.+)"', Path(NAME, "__init__.py").read_text())[1]

KERNELS = Extension(
    "*",
    [f"{NAME}/estimation/*/*.pyx"],
    define_macros=[("CYTHON_CCOMPLEX", "0")],  # C's own complex product is slow.
    extra_compile_args=["-O3", "-g0"],
)
AS_IN_C = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
}


def shared(folder, pattern):
    return f"share/{NAME}/{folder}", sorted(str(path) for path in Path(folder).glob(pattern))


setup(
    name=NAME,
    version=VERSION,
    description="Where a UAV is without GPS, from a downward camera and the Ptctr method",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    ext_modules=cythonize(
        KERNELS,
        build_dir=f"build/{sys.implementation.cache_tag}",
        compiler_directives=AS_IN_C,
        quiet=True,  # colcon parses what this file prints.
    ),
    package_data={
        NAME: ["py.typed", "simulation/scenarios/*.yaml", "*/*.j2", "*/*.js", "*/*.html", "*/*.css"]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        shared("launch", "*.launch.py"),
        shared("config", "*.*"),
    ],
    install_requires=[  # Ubuntu 22.04's, where those serve: pip must not replace a system's NumPy.
        "numpy>=1.21.5",
        "scipy>=1.8.0",
        "PyYAML>=5.3.1",
        "pyproj>=3.3.0",
        "matplotlib>=3.5.1",
        "Pillow>=9.0.1",
        "Jinja2>=3.0.3",
        "tqdm>=4.57.0",
        "opencv-python-headless>=4.5.4.60",
        "rosbags>=0.11.9,<0.12",
        "rasterio>=1.3.0",
        "defusedxml>=0.7.1",
        "pystac-client>=0.8.0",
        "requests>=2.28.2",
        "pymavlink>=2.4.50",
        "pyserial>=3.5",
        "pyulog>=1.0.1",
        "av>=14.1.0",
        "flask>=2.0.1",
        "waitress>=1.4.4",
        "lz4>=3.1.10",
        'backports.zstd>=1.0.0; python_version < "3.14"',
    ],
    extras_require={
        "ros": [
            "ros-jazzy-rclpy[fastrtps]==7.1.6",
            "ros-jazzy-rosgraph-msgs==2.0.3",
            "ros-jazzy-sensor-msgs==5.3.6",
            "ros-jazzy-geometry-msgs==5.3.6",
            "ros-jazzy-nav-msgs==5.3.6",
            "ros-jazzy-diagnostic-msgs==5.3.6",
            "ros-jazzy-std-srvs==5.3.6",
        ],
        "test": ["pytest", "pytest-xdist", "hypothesis", "evo", "psutil", "selenium"],
        "lint": [
            "ruff~=0.17.8",
            "mypy~=2.5.0",
            "import-linter",
            "types-PyYAML",
            "types-tqdm",
            "types-requests",
        ],
        "bench": ["casadi", "gtsam>=4.3", "psutil"],
    },
    entry_points={
        "console_scripts": [
            "ptctr-vio = ptctr_vio.cli.main:main",
            "autopilot = ptctr_vio.nodes.__main__:autopilot",
            "localizer = ptctr_vio.nodes.__main__:localizer",
            "simulator = ptctr_vio.nodes.__main__:simulator",
            "tracker = ptctr_vio.nodes.__main__:tracker",
        ]
    },
)
