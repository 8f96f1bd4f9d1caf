"""moto's server, with a conditional write that is one step, as S3's is. moto itself looks and then
writes, so two of its threads could both create the same object."""

from threading import Lock

from moto import server
from moto.s3.responses import S3Response

WRITING, PUT_OBJECT = Lock(), S3Response.put_object


def put_object(response):
    with WRITING:
        return PUT_OBJECT(response)


if __name__ == "__main__":
    S3Response.put_object = put_object
    server.main()
