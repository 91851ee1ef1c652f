# Publishes a release from a tag such as v1.4.0. This workflow has never run; see docs/releasing.md.
name: Release

on:
  push:
    tags: ["v*"]

permissions: {}

concurrency: release

defaults:
  run:
    shell: bash

jobs:
  checks:
    # Until the owner sets this variable, a tag does nothing.
    if: vars.PUBLISH == 'true'
    permissions:
      contents: read
    uses: ./.github/workflows/ci.yml

  # The jobs that may publish take this job's files, and do not check out the repository.
  build:
    needs: checks
    runs-on: ubuntu-24.04
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 24
          package-manager-cache: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: azure/setup-helm@v5
        with:
          version: v4.2.0
      - run: pip install --constraint python/requirements-dev.txt build
      - run: npm ci --include=dev --ignore-scripts --no-audit --no-fund
      - run: >-
          npm run release --
          --tag "$GITHUB_REF_NAME"
          --repository "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
          --image "ghcr.io/${GITHUB_REPOSITORY,,}"
      - uses: actions/upload-artifact@v7
        with:
          name: release
          path: release
          if-no-files-found: error

  npm:
    needs: build
    runs-on: ubuntu-24.04
    environment: release
    permissions:
      id-token: write
    # A job for each, so that one that failed can be run again without the one that is published.
    strategy:
      fail-fast: false
      matrix:
        package: [fleetcall, fleetcall-edge]
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: release
      - run: sha256sum --check SHA256SUMS
      # Trusted publishing needs npm 11.5.1 or later.
      - uses: actions/setup-node@v6
        with:
          node-version: 24
          package-manager-cache: false
      - run: npm publish "./$PACKAGE-${GITHUB_REF_NAME#v}.tgz"
        env:
          PACKAGE: ${{ matrix.package }}

  pypi:
    needs: build
    runs-on: ubuntu-24.04
    environment: release
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: release
      - run: sha256sum --check SHA256SUMS
      - run: mkdir dist && cp ./*.whl "fleetcall-${GITHUB_REF_NAME#v}.tar.gz" dist
      - uses: pypa/gh-action-pypi-publish@release/v1
        with:
          # A second run finishes an upload that broke off.
          skip-existing: true

  image-and-chart:
    needs: build
    runs-on: ubuntu-24.04
    environment: release
    permissions:
      packages: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: release
      - run: sha256sum --check SHA256SUMS
      - uses: azure/setup-helm@v5
        with:
          version: v4.2.0
      - name: Build the image, and see that it starts
        run: |
          version="${GITHUB_REF_NAME#v}"
          image="ghcr.io/${GITHUB_REPOSITORY,,}:$version"
          docker build --file deploy/Dockerfile --tag "$image" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
            - < "fleetcall-image-context-$version.tar.gz"
          test "$(docker run --rm "$image" --version)" = "$version"
      - name: Push the image, and then the chart that names it
        env:
          TOKEN: ${{ github.token }}
        run: |
          version="${GITHUB_REF_NAME#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
          docker push "ghcr.io/${GITHUB_REPOSITORY,,}:$version"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
          helm push "fleetcall-chart-$version.tgz" "oci://ghcr.io/${GITHUB_REPOSITORY_OWNER,,}/charts"

  github-release:
    needs: [npm, pypi, image-and-chart]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: release
      - run: sha256sum --check SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" ./* --repo "$GITHUB_REPOSITORY" --verify-tag --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
