"""Image formats that have no reader here, so that such a file is named and never overlooked."""

from pathlib import Path

REMEDY = "Export it as OME-TIFF, with the program that made it or with Fiji's Bio-Formats"
_SUFFIXES = {
    "Olympus FluoView": ".oib .oif .oir",
    "Olympus cellSens": ".vsi .ets",
    "Imaris": ".ims",
    "DICOM": ".dcm .dicom",
    "Hamamatsu": ".vms .dcimg .cxd",
    "Leica slide": ".scn",
    "Leica LOF or XLEF": ".lof .xlef",
    "Ventana BIF": ".bif",
    "3DHISTECH MIRAX": ".mrxs",
    "Zeiss ZVI": ".zvi",
    "Zeiss X-ray": ".txm .txrm",
    "DeltaVision": ".dv .r3d",
    "SlideBook": ".sld .sldy",
    "Bio-Rad PIC": ".pic",
    "Andor SIF": ".sif",
    "Imspector": ".msr .obf",
    "ICS": ".ids",
    "Gatan DigitalMicrograph": ".dm3 .dm4",
    "TIA or Velox": ".ser .emd",
    "HDF5": ".h5 .hdf5 .hdf",
    "NIfTI": ".nii .nii.gz",
    "NRRD": ".nrrd .nhdr",
    "MetaImage": ".mha .mhd",
    "FITS": ".fits .fit .fts",
    "NumPy": ".npy",
    "photon counts": ".ptu .sdt",
    "camera raw": ".cr2 .cr3 .nef .arw .dng .orf .raf .rw2",
    "JPEG 2000": ".jp2 .j2k",
    "JPEG XL": ".jxl",
    "HEIF or AVIF": ".heic .heif .avif",
    "OpenEXR": ".exr",
    "Photoshop": ".psd",
    "video": ".avi .mp4 .mov .mkv",
}


def format_of(path: Path) -> str | None:
    """The name of the file's format, if its suffix is that of one without a reader."""
    name = path.name.lower()
    for kind, suffixes in _SUFFIXES.items():
        if name.endswith(tuple(suffixes.split())):
            return kind
    return None
