"""The front ends by name. A recipe's config may name any that is listed here."""

from collections.abc import Callable

from k2remos.frontend.base import FrontEnd
from k2remos.frontend.deepfilternet import DeepFilterNet
from k2remos.frontend.live import Live
from k2remos.frontend.offline import Offline
from k2remos.frontend.online_wpe import OnlineWpe
from k2remos.frontend.wpe import Wpe
from k2remos.frontend.wpe_mvdr import WpeMvdr

FRONT_ENDS: dict[str, Callable[..., FrontEnd]] = {
    "enhance": Offline.of,
    "live": Live,
    "wpe": Wpe,
    "wpe-mvdr": WpeMvdr,
    "online-wpe": OnlineWpe,
    "deepfilternet": DeepFilterNet,
}
