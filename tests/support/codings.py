"""One JSON value in each form that HTTP can carry it in."""

import gzip
import json
import zlib

import brotli
import cramjam

SITE = "Süd 5 €"
JSON = {"Content-Type": "application/json"}


def packed(coding):
    return JSON | {"Content-Encoding": coding}


def forms_of(value):
    """By name, the body and its headers."""
    text = json.dumps(value, ensure_ascii=False)
    plain, latin_9 = text.encode(), text.encode("iso-8859-15")
    in_latin_9 = {"Content-Type": "application/json; charset=ISO-8859-15"}
    return {
        "gzip": (gzip.compress(plain), packed("gzip")),
        "x-gzip": (gzip.compress(plain), packed("x-gzip")),
        "zlib": (zlib.compress(plain), packed("deflate")),
        "bare deflate": (zlib.compress(plain, wbits=-15), packed("deflate")),
        "br": (brotli.compress(plain), packed("br")),
        "zstd": (bytes(cramjam.zstd.compress(plain)), packed("zstd")),
        "unlabelled gzip": (gzip.compress(plain), JSON),
        "marked UTF-8": (text.encode("utf-8-sig"), JSON),
        "UTF-16": (text.encode("utf-16"), JSON),
        "unmarked UTF-16": (text.encode("utf-16-be"), JSON),
        "ISO-8859-15": (latin_9, in_latin_9),
        "gzipped ISO-8859-15": (gzip.compress(latin_9), packed("gzip") | in_latin_9),
        "mislabelled UTF-8": (plain, in_latin_9),
    }
