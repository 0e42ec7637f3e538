"""A certificate authority for one test."""

import datetime
import ipaddress

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from support.processes import LOOPBACK


def write_certificates(folder):
    """Writes ca.pem, and a loopback certificate from it as cert.pem and key.pem.

    A client can show that certificate too. Its common name is `service`.
    """
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))

    def issue(name, subject_key, extension):
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string("CN=authority"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
            public_key=subject_key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - day,
            not_valid_after=now + day,
        )
        # Python 3.13 and later insist on the key identifiers and the key usage.
        usage = x509.KeyUsage(True, *[False] * 4, subject_key is ca_key, *[False] * 3)
        for each, is_critical in [
            (extension, subject_key is ca_key),
            (usage, True),
            (x509.SubjectKeyIdentifier.from_public_key(subject_key.public_key()), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key()), False),
        ]:
            builder = builder.add_extension(each, is_critical)
        return builder.sign(ca_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))])
    (folder / "ca.pem").write_bytes(issue("authority", ca_key, x509.BasicConstraints(True, None)))
    (folder / "cert.pem").write_bytes(issue("service", key, names))
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "key.pem").write_bytes(key.private_bytes(*form, serialization.NoEncryption()))
