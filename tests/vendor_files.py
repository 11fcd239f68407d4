"""Writers of small CZI and LIF files for tests."""

import struct
from xml.sax.saxutils import quoteattr

import numpy as np
import pytest


def write_czi(path, scenes, names=(), colours=(), compression=None):
    """Each scene has the axes TCZYX, or TCZYXS in RGB. Voxels are 2 × 0.25 × 0.5 µm."""
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path), compression_options=compression) as file:
        for scene, data in enumerate(scenes):
            for t, c, z in np.ndindex(data.shape[:3]):
                plane = data[t, c, z, ..., ::-1] if data.ndim == 6 else data[t, c, z]
                # The scenes overlap, as neighbouring positions do.
                file.write(plane, (3 * scene - 7, 11), {"T": t, "C": c, "Z": z}, scene=scene)
        shown = {
            n: czi.ChannelDisplaySettingsDataClass(
                True, czi.TintingMode.Color, czi.Rgb8Color(*colour), 0, 1
            )
            for n, colour in enumerate(colours)
        }
        file.write_metadata("test", dict(enumerate(names)), 0.5e-6, 0.25e-6, 2e-6, None, shown)
    return path


def lif_series(name, data, stored, steps=None, luts=None, tags=None, settings=""):
    """`stored` names the axes of `data`: C, M for positions, W for wavelengths, T, Z, Y and X."""
    ids = {"X": 1, "Y": 2, "Z": 3, "T": 4, "W": 5, "M": 10}
    data = np.ascontiguousarray(data)
    layout = dict(zip(stored, zip(data.shape, data.strides, strict=True), strict=True))
    count, stride = layout.pop("C", (1, 0))
    channels = "".join(
        f'<ChannelDescription DataType="{int(data.dtype.kind == "f")}" BytesInc="{n * stride}" '
        f'ChannelTag="{tags[n] if tags else 0}" Resolution="{8 * data.itemsize}" BitInc="0" '
        f'LUTName="{luts[n] if luts else "Gray"}" NameOfMeasuredQuantity="" Min="0" Max="255" '
        'Unit="" IsLUTInverted="0"/>'
        for n in range(count)
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{ids[letter]}" NumberOfElements="{length}" Origin="0" '
        f'Length="{(steps or {}).get(letter, 0) * (length - 1)}" BytesInc="{stride}" BitInc="0" '
        f'Unit="{"s" if letter == "T" else "m"}"/>'
        for letter, (length, stride) in layout.items()
    )
    image = (
        f"<Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}"
        f'</Dimensions></ImageDescription><Attachment Name="HardwareSetting">{settings}'
        "</Attachment></Image>"
    )
    return name, image, data.tobytes()


def write_lif(path, *series):
    elements = "".join(
        f"<Element Name={quoteattr(name)}><Data>{image}</Data>"
        f'<Memory Size="{len(pixels)}" MemoryBlockID="Block_{n}"/><Children/></Element>'
        for n, (name, image, pixels) in enumerate(series)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    parts = [struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2), xml]
    for n, (_, _, pixels) in enumerate(series):
        name = f"Block_{n}".encode("utf-16-le")
        fields = 0x70, len(name) + 14, 0x2A, len(pixels), 0x2A, len(name) // 2
        parts += [struct.pack("<IIBQBI", *fields), name, pixels]
    path.write_bytes(b"".join(parts))
    return path
