"""A picture file's size, which is checked before anything is decoded."""

import io
import warnings

import PIL.Image

from ptctr_vio.core.errors import BadMessage

MAX_PIXELS = 100_000_000
TOO_LARGE = f"larger than {MAX_PIXELS // 10**6} megapixels"


def check_header(data: bytes) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            width, height = PIL.Image.open(io.BytesIO(data)).size
    except PIL.Image.DecompressionBombError as error:
        raise BadMessage(TOO_LARGE) from error
    except (OSError, ValueError) as error:
        raise BadMessage("not a picture in a known format") from error
    if width * height > MAX_PIXELS:
        raise BadMessage(TOO_LARGE)
