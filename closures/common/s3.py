"""Paths on S3, where other processes replace files while they are read."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime

from upath.implementations.cloud import S3Path
from upath.registry import register_implementation

_KEYS_A_REQUEST = 1000


class SharedS3Path(S3Path):
    def read_bytes(self) -> bytes:
        """In one request. s3fs otherwise makes two, and fails if the file changes between them."""
        return bytes(self.fs.cat_file(self.path, max_concurrency=1))

    def read_text(self, *_: object, **__: object) -> str:
        return self.read_bytes().decode()

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        """s3fs would also answer False when S3 cannot be reached."""
        try:
            return bool(self.fs.info(self.path)["type"] == "file")
        except FileNotFoundError:
            return False

    def upload(self, source: str) -> None:
        with self._naming_refusal("write"):
            self.fs.put_file(source, self.path)

    def unlink(self, missing_ok: bool = False) -> None:
        if self.is_file():
            with self._naming_refusal("delete"):
                self.fs.rm_file(self.path)
        elif not missing_ok:
            raise FileNotFoundError(errno.ENOENT, "No such file", str(self))

    def remove(self) -> None:
        """Deletes all at this path or under it. s3fs's `rm` ignores the keys that S3 refuses."""
        bucket = self.fs.split_path(self.path)[0]
        keys = [{"Key": self.fs.split_path(each)[1]} for each in self.fs.find(self.path)]
        for start in range(0, len(keys), _KEYS_A_REQUEST):
            batch = {"Objects": keys[start : start + _KEYS_A_REQUEST], "Quiet": True}
            answer = self.fs.call_s3("delete_objects", Bucket=bucket, Delete=batch)
            for error in answer.get("Errors", ()):
                raise OSError(f"S3 did not delete s3://{bucket}/{error['Key']}: {error['Code']}")

    def age(self) -> float:
        bucket, key, _ = self.fs.split_path(self.path)
        answer = self.fs.call_s3("head_object", Bucket=bucket, Key=key)
        now = parsedate_to_datetime(answer["ResponseMetadata"]["HTTPHeaders"]["date"])
        return float((now - answer["LastModified"]).total_seconds())

    @contextmanager
    def _naming_refusal(self, action: str) -> Iterator[None]:
        try:
            yield
        except PermissionError as error:
            cause = str(error).rstrip(".")
            raise PermissionError(f"this S3 key may not {action} {self}: {cause}") from None


register_implementation("s3", SharedS3Path, clobber=True)
