// The versions of nats-server that fleetcall fetches, and their hashes. Platforms are named as Node.js names them.

/** A file of a release. Its hash is the one in that release's SHA256SUMS. */
export interface ReleaseFile {
  version: string;
  /** The end of the file's name. */
  file: string;
  sha256: string;
}

export const RELEASES_URL = "https://github.com/nats-io/nats-server/releases/download";

export const RELEASE_FILES: Record<string, ReleaseFile> = {
  "linux-x64": {
    version: "2.14.10",
    file: "linux-amd64.tar.gz",
    sha256: "464f118a8aecf293e405514c1ab2c197a5d9209e58e36a5d05ad9577e5ee9b99",
  },
  "linux-arm64": {
    version: "2.14.10",
    file: "linux-arm64.tar.gz",
    sha256: "d86b596f7fb232e3ba297b5fb9d342d72af1e51feb37d9f777e54f3e02906451",
  },
  // The build for ARMv6 runs on ARMv7 too.
  "linux-arm": {
    version: "2.14.10",
    file: "linux-arm6.tar.gz",
    sha256: "12a93a4a78b255edf8b3f5644380211f5db549647a3a3f8e0a102971ac35455b",
  },
  "darwin-arm64": {
    version: "2.14.6",
    file: "darwin-arm64.tar.gz",
    sha256: "291b9aa8c342b3cdcc53d872585bd467de4b5c9acf375066d882eb5412a09d55",
  },
  "darwin-x64": {
    version: "2.14.6",
    file: "darwin-amd64.tar.gz",
    sha256: "239d4f3314334cc86cb12d7c252cf9b3461364451cc8ec5a39fb4915acd717c1",
  },
  "win32-x64": {
    version: "2.14.5",
    file: "windows-amd64.zip",
    sha256: "f66f840a211ab665083b88e9b7edbcf6296cda143be47e53e6f6bb8520692bbb",
  },
};

/** A version of the Go module, with its hash as go.sum has it. */
export interface GoModule {
  version: string;
  sum: string;
}

/** The last that Go 1.26 builds. */
export const GO_MODULE: GoModule = { version: "2.14.10", sum: "h1:5YsH9GFafJn9IJ4dMhSojH1r3exa23MxalvecWguKcE=" };

export const NPM_VERSION = "2.14.0";

/** The SHA-512 of each platform's npm tarball. */
export const NPM_HASHES: Record<string, string> = {
  "linux-x64": "shqkMJIma4ZSGRBb2tUOXWHCp+Dg72Ap9pPGBVnibe75U6cGuCECc5zXgRLhfkMnzE9TZf6iShsyfIf1/Re8Nw==",
  "linux-arm64": "Qr/xf0y+u9BtoJczeYmWMxuGuqCzxgpvhVi9h7tqhdP7wIQsmBT3tQ+3juBFYruHRlHnxvgEA/0Yk//4WcvYjw==",
  "darwin-arm64": "tBCOf4anrlTnbQimh3KSz6C+0IbdJTyfTFLcol2YfGWzfmMgsXqjfrSZvnRnqMK2hWD/TJ6eIhsv3/UlfdTzEg==",
  "darwin-x64": "LphC/jGv7ilojlcDeN+eOTVOBxVlTK1wS4aZfLT3u5wdX59GIEqw/7ftB2kfuTvgxcIftBwuK8l7UZI18IkeFw==",
  "win32-x64": "x5pflS5MytisRMy+kkEwDKEM3f4jnA6htP4k9Yc8EYjmlxKOYK+WgfBbwQFsdEHpqkmSoe0is3YuzeNX5R/QuQ==",
  "win32-arm64": "eRmM1Nnks5lWcHQoGtCXBb5oNvbbjGsNBONIQ5RneukpYlwDWXIZ4CRGdUgYM7ytwI8t7xKkMGszT/8w/L19zA==",
};
