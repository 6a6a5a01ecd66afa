"""Usage: feeds.py COMMAND...; "cron COMMAND" is run by a pool of threads."""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor

from feedkit import native
from feedkit.catalog import Catalog

log = logging.getLogger("feeds")


class JobError(Exception):
    """A scheduled command failed."""


def import_feed(catalog: Catalog, rows: list[str]) -> None:
    for row in rows:
        catalog.add(row)
    log.info("imported %d rows", len(rows))


def publish(catalog: Catalog, path: str) -> None:
    lines = [f"{catalog.breadcrumb(sku)} {sku}" for sku in catalog.prices]
    native.append(path, "\n".join(lines))


def schedule(date: str) -> None:
    log.info("next import in %s", native.month_name(int(date.split("-")[1])))


def execute(catalog: Catalog, line: str) -> None:
    log.info("running %s", line)
    match line.split():
        case ["add", row]:
            catalog.add(row)
        case ["import", *rows]:
            import_feed(catalog, rows)
        case ["file", name, parent]:
            catalog.parents[name] = parent
        case ["where", name]:
            print(catalog.breadcrumb(name))
        case ["weight", text]:
            print(catalog.grams(text))
        case ["postage", *texts]:
            print(catalog.postage(texts))
        case ["reprice", percent]:
            catalog.reprice(int(percent))
        case ["discount", sku]:
            catalog.discount(sku)
        case ["publish", path]:
            publish(catalog, path)
        case ["note", path, text]:
            native.append(path, text)
        case ["month", number]:
            print(native.month_name(int(number)))
        case ["schedule", date]:
            schedule(date)


def run_scheduled(catalog: Catalog, line: str) -> None:
    with ThreadPoolExecutor(thread_name_prefix="cron") as pool:
        try:
            pool.submit(execute, catalog, line).result()
        except Exception as error:
            raise JobError(f"job {line!r} failed") from error


def main() -> None:
    logging.basicConfig(level="INFO", format="%(asctime)s %(levelname)s %(message)s")
    catalog = Catalog()
    for line in sys.argv[1:]:
        if line.startswith("cron "):
            run_scheduled(catalog, line.removeprefix("cron "))
        else:
            execute(catalog, line)


if __name__ == "__main__":
    main()
