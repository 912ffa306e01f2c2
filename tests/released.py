"""A proved certificate of each kind from the released table in `formats/`, for tests that should not have to learn."""

from functools import cache

from support import ROOT

from screener.certificate.lyapunov import BoxCertificate, CriticalCertificate, FunnelCertificate, SectorCertificate
from screener.results.table import TableFile

KINDS = [SectorCertificate, BoxCertificate, CriticalCertificate, FunnelCertificate]


@cache
def released(kind):
    """The model and the certificate. Tests must not change them."""
    with TableFile(ROOT / "tests/formats/1/table.h5") as table:
        for index in range(len(table.rows)):
            for island in table.islands(index):
                for certificate in island.certificates:
                    if isinstance(certificate, kind):
                        return island.model, certificate
    raise LookupError(kind)
