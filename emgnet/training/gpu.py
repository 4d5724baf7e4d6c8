"""Whether this build of PyTorch can use the machine's card, and what to install if it cannot."""

import os
import subprocess
import warnings

import torch

from emgnet.errors import InputError

_TURING = (7, 5)  # builds for CUDA 13 have no kernels for older cards, and those for 12.6 none for the newest


def describe(device: torch.device) -> str:
    return f"{device} {torch.cuda.get_device_name(device)}" if device.type == "cuda" else device.type


def try_out(device: torch.device) -> None:
    """PyTorch offers a card even if it has no kernel for it, and fails only at the first operation."""
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.ones(2, device=device).exp().sum().item()
    except RuntimeError as error:
        cause, remedy = str(error).partition("\n")[0].rstrip("."), "Check the card with nvidia-smi"
        if "no kernel image" in cause:
            is_old = torch.cuda.get_device_capability(device) < _TURING
            remedy = f"This build has no kernel for {describe(device)}. Run `{_install(is_old)}`"
        raise InputError(
            f"torch {torch.__version__} cannot compute on {device}: {cause}. {remedy}, or set "
            "trainer.accelerator=cpu."
        ) from None


def unused_card() -> str | None:
    """Why PyTorch does not see a card that NVIDIA's driver lists, and the remedy; else None."""
    if torch.cuda.is_available() or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return None
    query = ["nvidia-smi", "--query-gpu=name,compute_cap", "--format=csv,noheader"]
    try:
        listed = subprocess.run(query, capture_output=True, text=True, timeout=10, check=True).stdout
        name, capability = listed.splitlines()[0].rsplit(",", 1)
        is_old = tuple(map(int, capability.split("."))) < _TURING
    except (OSError, subprocess.SubprocessError, IndexError, ValueError):
        return None
    start = f"This machine has a GPU, {name}, but torch {torch.__version__}"
    if torch.version.cuda is None:
        return f"{start} is a CPU-only build. Run `{_install(is_old)}`."
    return f"{start} cannot start CUDA {torch.version.cuda}. Update the driver, or run `{_install(True)}`."


def _install(older_cuda: bool) -> str:
    index = f"https://download.pytorch.org/whl/{'cu126' if older_cuda else 'cu130'}"
    return f"pip install --force-reinstall torch=={torch.__version__.partition('+')[0]} --index-url {index}"
