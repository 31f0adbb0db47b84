"""Paths on S3, where other processes replace files while they are read."""

from upath.implementations.cloud import S3Path
from upath.registry import register_implementation


class SharedS3Path(S3Path):
    def read_bytes(self) -> bytes:
        """In one request. s3fs otherwise makes two, and fails if the file changes between them."""
        return bytes(self.fs.cat_file(self.path, max_concurrency=1))

    def read_text(self, *_: object, **__: object) -> str:
        return self.read_bytes().decode()


register_implementation("s3", SharedS3Path, clobber=True)
