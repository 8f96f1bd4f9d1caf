"""The bare FastAPI route that a single-point query is measured against."""

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Body(BaseModel):
    points: list[list[float]]


@app.post("/echo")
async def echo(body: Body) -> Body:
    return body
