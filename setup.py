"""Package metadata. It stays here because colcon does not read a [project] table."""

from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "udsmpc_ros"
HERE = Path(__file__).resolve().parent
KILTED = [
    line
    for line in (HERE / "requirements" / "kilted.txt").read_text().splitlines()
    if not line.startswith("#")
]
# Parquet, HDF5 and MATLAB 7.3, TDMS, and ULog. Later pyarrow needs numpy 2 without saying so,
# which a Humble or Jazzy install cannot have.
FORMATS = ["pyarrow>=12,<22", "h5py>=3.7", "npTDMS>=1.9", "pyulog>=1.0"]

setup(
    name=NAME,
    version="0.1.0",
    description="Scenario-based stochastic MPC for ROS 2, for plants known only from data",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    py_modules=["udsmpc_start"],
    package_data={NAME: ["py.typed", "offline/reports/*.html"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", glob("config/*.yaml")),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
    ],
    install_requires=[
        "apsw",
        "backports.zstd; python_version < '3.14'",
        "daqp>=0.11",
        "jinja2",
        "joblib>=1.3",
        "lz4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "openpyxl>=3.1",
        "osqp>=1.0",
        "pyyaml",
        "rosbags>=0.11.9,<0.12",
        "scipy>=1.8",
        "threadpoolctl>=3.1",
        "tqdm>=4.60",
    ],
    extras_require={
        "ros": KILTED,
        "cvxpy": ["cvxpy>=1.6"],
        "formats": FORMATS,
        "examples": ["gymnasium[mujoco]", "mujoco", "tclab"],
        "benchmarks": [
            *("cvxpy>=1.6", "do-mpc", "piqp", "psutil"),
            # The outside simulators. The tasks call their equations, so the versions are fixed.
            "cantera==3.2.0",
            "commonocean-vessel-models==1.0.0",
            "commonroad-vehicle-models==3.0.2",
            "gym-electric-motor==3.0.3",
        ],
        # launch_pytest on Jazzy does not load under pytest 8.4 or later.
        "test": [
            *FORMATS,
            "casadi",
            "cvxpy>=1.6",
            "hypothesis",
            "psutil",
            "pytest<8.4",
            "pytest-xdist",
        ],
        "lint": ["mypy==2.5.0", "ruff==0.17.8", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "udsmpc = udsmpc_start:command",
            "udsmpc_controller = udsmpc_start:controller",
            "udsmpc_simulator = udsmpc_start:simulator",
        ]
    },
)
