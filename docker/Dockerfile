# Two images, `--target node` and `--target services`, from the top of the checkout. See docs/operator/docker.md.
ARG GO_IMAGE=golang:1.26-bookworm
ARG PYTHON_IMAGE=python:3.11-slim-bookworm
ARG PIP_IMAGE=""

FROM ${GO_IMAGE} AS node-build
WORKDIR /src
COPY quorum-patches/go.mod quorum-patches/go.sum ./
RUN go mod download
COPY quorum-patches ./
COPY docker/health.go /health/
# Static, since the image has no C library.
RUN go build -trimpath -buildvcs=false -tags netgo,osusergo \
        -ldflags "-s -w -linkmode external -extldflags -static" -o /image/bin/ ./cmd/wattmesh-node \
    && go build -trimpath -buildvcs=false -tags netgo -ldflags "-s -w" -o /image/bin/ /health/health.go \
    && mkdir -p /image/licenses/go-ethereum /empty \
    && cp "$(go list -m -f '{{.Dir}}' github.com/ethereum/go-ethereum)"/COPYING* /image/licenses/go-ethereum
COPY LICENSE /image/licenses/

FROM scratch AS node
COPY --from=node-build /image /
# A new volume takes the owner of the folder that it covers.
COPY --from=node-build --chown=10001:10001 /empty /data
USER 10001:10001
EXPOSE 8545 30303
ENTRYPOINT ["/bin/wattmesh-node", "--datadir", "/data"]

# A stage of its own, so that an edit of the sources installs the libraries again only if it changes their list.
FROM ${PYTHON_IMAGE} AS services-list
WORKDIR /src
COPY pyproject.toml ./
COPY agents agents
COPY orchestrator orchestrator
RUN python3 -I orchestrator/wattmesh/deploy/requirements.py pyproject.toml >requirements.txt

FROM ${PIP_IMAGE:-${PYTHON_IMAGE}} AS services-build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PIP_CONSTRAINT=/src/constraints.txt PIP_BUILD_CONSTRAINT=/src/constraints.txt
WORKDIR /src
COPY constraints.txt ./
COPY --from=services-list /src/requirements.txt /tmp/
# cvxpy asks for three solvers that the homes never call, and numpy and scipy bring their tests.
RUN python3 -m venv /opt/wattmesh \
    && /opt/wattmesh/bin/pip install --no-compile --requirement /tmp/requirements.txt \
    && /opt/wattmesh/bin/pip uninstall --yes highspy osqp scs \
    && find /opt/wattmesh -type d -name tests -prune -exec rm -r {} + \
    && /opt/wattmesh/bin/python -m compileall -q -j 0 /opt/wattmesh/lib
COPY . ./
# Without the hook that compiles the node: the stage above has done so.
RUN HATCH_BUILD_NO_HOOKS=true /opt/wattmesh/bin/pip install --no-deps . \
    && /opt/wattmesh/bin/pip uninstall --yes pip setuptools \
    && cd /opt/wattmesh/lib/python3*/site-packages/wattmesh \
    && mkdir bin && ln -s /usr/local/bin/wattmesh-node bin/

FROM ${PYTHON_IMAGE} AS services
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data wattmesh \
    && install -d -o 10001 -g 10001 /data /clock /roster \
        /nodes/validator-1 /nodes/validator-2 /nodes/validator-3 /nodes/validator-4
COPY --from=node /licenses /licenses
COPY --from=node /bin/wattmesh-node /usr/local/bin/
COPY --from=services-build /opt/wattmesh /opt/wattmesh
COPY --chown=10001:10001 docker/devnet /devnet
# A home's problem is too small to gain from threads.
ENV PATH=/opt/wattmesh/bin:$PATH OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["wattmesh"]
