import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def test_layers_import_without_the_training_libraries():
    script = (
        "import sys\n"
        "from emgnet.layers import (\n"
        "    Chain, Deconvolution, Envelope, Features, LiftingDenoiser, MotorUnitTrains, WaveletDenoiser\n"
        ")\n"
        "print(*sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"hydra", "lightning", "omegaconf", "sklearn", "wandb"} & set(result.stdout.split())
