import numpy as np
import pytest
import torch

from k2remos.enhancement.ceiling import Ceiling
from k2remos.enhancement.config import DEFAULT
from k2remos.torch_backend.ceiling import under_ceiling


@pytest.mark.parametrize("frames", [7, 150, 6500])
def test_the_ceiling_agrees_with_the_kernel_on_tones_that_come_and_go(frames, device):
    random = np.random.default_rng(0)
    recorded, dry = random.standard_normal((2, frames, 258), np.float32).view(np.complex64)
    recorded[:, 20] += 30
    recorded[35:120, 70] += 30
    recorded[60:66] = 0
    dry = np.complex64((dry + recorded) * np.exp(random.normal(0, 1, dry.shape)))
    noise_psd = np.float32(abs(recorded) ** 2 * random.uniform(0.3, 1, dry.shape))
    given = (torch.tensor(each.T[None], device=device) for each in (recorded, dry, noise_psd))
    found = under_ceiling(*given, DEFAULT)[0].T.cpu().numpy()
    expected = Ceiling(129, DEFAULT)(recorded, dry, noise_psd)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-6)
