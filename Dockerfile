# One image for the agent, the coordinator and the operator's commands.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
# Optional packages, separated by commas: excel, fcs, netcdf, nifti, parquet, privacy, sql, stats, tiff.
ARG EXTRAS=""
COPY . /source
WORKDIR /source
# If wheels/ holds wheels, they are all that is installed, and no index is asked.
RUN python3 -m venv /opt/barymesh \
    && if ls wheels/*.whl >/dev/null 2>&1; then \
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheels; \
    fi \
    && /opt/barymesh/bin/pip install --quiet --no-cache-dir --disable-pip-version-check \
        --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}" \
    && /opt/barymesh/bin/pip uninstall --quiet --yes pip setuptools \
    && find /opt/barymesh -type d -name tests -prune -exec rm -r {} +

FROM ${BASE_IMAGE}
COPY --from=build /opt/barymesh /opt/barymesh
# A new volume takes its owner from the folder that it covers.
RUN install -d -o 10001 -g 10001 /state
ENV PATH=/opt/barymesh/bin:$PATH
USER 10001:10001
ENTRYPOINT ["barymesh"]
