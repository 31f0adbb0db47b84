"""The kernel's own tests, with each kernel built for NEON and run under qemu-user."""

import re
import subprocess
from pathlib import Path

import pytest
from support.suites import KERNEL, assert_pass

pytestmark = pytest.mark.deploy


def test_the_kernel_agrees_with_plain_jax_on_neon(tmp_path):
    plugins = Path(__file__).with_name("arm")
    assert_pass("-p", "emulated", *KERNEL, PYTHONPATH=plugins, CLOSURE_STUDY_CACHE=tmp_path)

    kernels = list(tmp_path.glob("*/*.so"))
    assert kernels
    for kernel in kernels:
        code = subprocess.check_output(["aarch64-linux-gnu-objdump", "-d", kernel], text=True)
        assert re.search(r"fmla\s+v\d+\.(4s|2d)", code), "no fused multiply-add of whole vectors"
