name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # PyTorch's default wheel brings gigabytes of CUDA. pip prefers the +cpu build of the same version.
  PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # The robot logs are not in the repository. With CI=true their tests would fail, not skip.
      - run: env -u CI bash .ci/run
      - name: Check that PyTorch came without CUDA
        run: ./run python -c "import torch; assert torch.version.cuda is None"

  # launch, the ros2 command and rosbag2 are not on PyPI, so the job above skips their tests.
  jazzy:
    runs-on: ubuntu-24.04
    container: ros:jazzy-ros-base
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - name: Install the system's packages
        run: |
          apt-get update
          apt-get install -y --no-install-recommends python3-dev python3-venv
          rosdep update --rosdistro jazzy
          rosdep install -y --rosdistro jazzy --from-paths . --ignore-src
      - name: Run the launch tests
        run: |
          source /opt/ros/jazzy/setup.bash
          # Without one of these, tests would skip and the job would pass.
          ./run python -c "import launch_ros.actions, ros2bag, ros2launch, safe_cbf_ros.msg"
          ./run test test/launch
