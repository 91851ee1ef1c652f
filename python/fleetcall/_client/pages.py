from typing import Any

from google.protobuf.message import Message

from fleetcall._client.transport import Transport


async def all_pages(transport: Transport, method: str, request: Any, kind: type[Message], field: str) -> list[Any]:
    """Reads a list that comes in pages, and gives the items in `field` of them all."""
    items: list[Any] = []
    request.page_token = ""
    while True:
        page: Any = await transport.unary(method, request, kind)
        items += getattr(page, field)
        if not page.next_page_token:
            return items
        request.page_token = page.next_page_token
