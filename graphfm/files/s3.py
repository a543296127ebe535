"""A bucket in S3, by way of boto3. Each process finds its own keys, so none is stored or sent to a worker."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

from graphfm.messages import InputError, require

_FIRST_CONTACT = {"connect_timeout": 3, "read_timeout": 4, "retries": {"mode": "standard", "total_max_attempts": 2}}
"""An endpoint that is wrong should be named within seconds. Once it has answered, it gets more patience."""
_AT_WORK = {"connect_timeout": 5, "max_pool_connections": 32, "retries": {"mode": "standard"}}
_MISSING = ("404", "NoSuchKey")
_REFUSED = (401, 403)
_IF_REFUSED = "Check your AWS keys or AWS_PROFILE, and the bucket's policy."


class S3Entry(NamedTuple):
    key: str
    """That of a prefix ends in a slash."""
    size: int
    version: int
    """Differs once the object has been written again."""


class Bucket:
    """Its methods raise InputError for any failure."""

    def __init__(self, name: str) -> None:
        boto3 = require("boto3", "s3", f"s3://{name}")
        from botocore.config import Config

        self.name = name
        with self._errors(""):
            session = boto3.Session()
            self._credentials = session.get_credentials()
            region = self._region(session.client("s3", config=Config(**_FIRST_CONTACT)))
            self._client = session.client("s3", region_name=region, config=Config(**_AT_WORK))

    def _region(self, client: Any) -> str:
        """polars does not follow S3 to another region, as boto3 does."""
        from botocore.exceptions import ClientError

        try:
            answer = client.head_bucket(Bucket=self.name)
        except ClientError as error:
            answer = error.response
            if _status(answer) == 404:
                raise InputError(f"s3://{self.name}: no such bucket. Check its name, and AWS_ENDPOINT_URL.") from None
            if _status(answer) >= 500:
                raise
            # Those who are refused the bucket may still be allowed some of its keys.
        return str(answer["ResponseMetadata"]["HTTPHeaders"].get("x-amz-bucket-region", client.meta.region_name))

    def storage_options(self) -> dict[str, Any]:
        """With these, polars reads from the same endpoint under the same keys, and searches for nothing itself."""
        with self._errors(""):
            keys = self._credentials.get_frozen_credentials()
        options = {
            "aws_access_key_id": keys.access_key,
            "aws_secret_access_key": keys.secret_key,
            "aws_region": self._client.meta.region_name,
            "aws_endpoint_url": self._client.meta.endpoint_url,
            "aws_allow_http": "true",
        }
        return options | ({"aws_session_token": keys.token} if keys.token else {})

    def find(self, key: str) -> S3Entry | None:
        with self._errors(key), self._unless_missing():
            found = self._client.head_object(Bucket=self.name, Key=key)
            return _entry(key, found["ContentLength"], found["ETag"])
        return None

    def has_prefix(self, prefix: str) -> bool:
        with self._errors(prefix):
            return bool(self._client.list_objects_v2(Bucket=self.name, Prefix=prefix, MaxKeys=1).get("Contents"))

    def entries(self, prefix: str, at_any_depth: bool) -> list[S3Entry]:
        """The objects under a prefix; or else those right under it, and the prefixes there."""
        entries: list[S3Entry] = []
        depth = {} if at_any_depth else {"Delimiter": "/"}
        with self._errors(prefix):
            pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=self.name, Prefix=prefix, **depth)
            for page in pages:
                # The console shows an empty object whose key ends in a slash as a folder.
                objects = (each for each in page.get("Contents", ()) if not each["Key"].endswith("/"))
                entries += [_entry(each["Key"], each["Size"], each["ETag"]) for each in objects]
                entries += [S3Entry(each["Prefix"], 0, 0) for each in page.get("CommonPrefixes", ())]
        return entries

    def read(self, key: str, span: range) -> bytes:
        """Some bytes of an object, at least one."""
        with self._errors(key):
            found = self._client.get_object(Bucket=self.name, Key=key, Range=f"bytes={span.start}-{span.stop - 1}")
            return bytes(found["Body"].read())

    def check_writable(self, key: str) -> None:
        """Starts an upload and gives it up, which changes no object."""
        with self._errors(key):
            started = self._client.create_multipart_upload(Bucket=self.name, Key=key)
        with suppress(InputError), self._errors(key):  # It is empty, and the right to end it is a separate one.
            self._client.abort_multipart_upload(Bucket=self.name, Key=key, UploadId=started["UploadId"])

    def upload(self, file: Path, key: str) -> None:
        """S3 shows the object only once all of it has arrived."""
        with self._errors(key), file.open("rb") as content:
            self._client.upload_fileobj(content, self.name, key)

    def write(self, content: bytes, key: str) -> None:
        with self._errors(key):
            self._client.put_object(Bucket=self.name, Key=key, Body=content)

    def delete(self, key: str) -> None:
        with self._errors(key):
            self._client.delete_object(Bucket=self.name, Key=key)

    @contextmanager
    def _unless_missing(self) -> Iterator[None]:
        try:
            yield
        except self._client.exceptions.ClientError as error:
            if error.response["Error"]["Code"] not in _MISSING:
                raise

    @contextmanager
    def _errors(self, key: str) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except InputError:
            raise
        except (BotoCoreError, ClientError, ValueError) as error:
            _buckets.clear()  # So that a session in Python reads the settings again once they are mended.
            raise InputError(f"s3://{self.name}/{key}: {_fault(error)}") from None


_buckets: dict[object, Bucket] = {}
_connecting = Lock()


def bucket_named(name: str) -> Bucket:
    """It is connected to once, or again if the environment has changed."""
    settings = name, frozenset((each, os.environ[each]) for each in os.environ if each.startswith("AWS_"))
    with _connecting:
        bucket = _buckets[settings] = _buckets.get(settings) or Bucket(name)
    return bucket


@contextmanager
def polars_errors(name: Path | str) -> Iterator[None]:
    """Rewords polars' failures to read from S3. S3's answer is never quoted, since it may hold a key."""
    try:
        yield
    except Exception as error:
        if "object-store error" not in str(error):
            raise
        _buckets.clear()
        if re.search(r"status code: 40[13]", str(error)):
            raise InputError(f"{name}: access is refused. {_IF_REFUSED}") from None
        raise InputError(
            f"{name}: a read from S3 has failed. Check the network and your AWS keys, and run again."
        ) from None


def _entry(key: str, size: int, etag: str) -> S3Entry:
    return S3Entry(key, size, int.from_bytes(etag.encode()))


def _status(answer: Any) -> int:
    return int(answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))


def _fault(error: Exception) -> str:
    """What went wrong, and the remedy. The error's text is left out, as it may quote a key or a signed request."""
    from botocore import exceptions

    kind = type(error).__name__
    match error:
        case exceptions.ClientError():
            code = error.response.get("Error", {}).get("Code") or _status(error.response)
            if _status(error.response) in _REFUSED:
                return f"access is refused ({code}). {_IF_REFUSED}"
            return f"S3 answers with an error ({code}). Check your AWS keys and region, and try again."
        case exceptions.NoCredentialsError() | exceptions.PartialCredentialsError():
            return "no AWS keys are found. Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        case exceptions.ConnectionError() | exceptions.HTTPClientError() | exceptions.IncompleteReadError():
            return f"S3 cannot be reached ({kind}). Check the network, and AWS_ENDPOINT_URL."
        case exceptions.ParamValidationError():
            return "this is no valid name in S3. Write s3://bucket/key."
    return f"the AWS settings cannot be used ({kind}). Check AWS_PROFILE and AWS_ENDPOINT_URL, or sign in again."
