#!/usr/bin/env bash
# Build the image and run the simulated study in it under Singularity's conditions: a stranger's user id,
# read-only image and input, no home, no network, and a host PYTHONPATH and ~/.local that would break it.
#
#   scripts/check-image.sh [docker|apptainer|buildah] [FLAGS OF bids-physync-simulate...]
#
# IMAGE names the image, BUILD_FLAGS go to the builder, and SKIP_BUILD=1 checks an image that exists.
# An IMAGE that ends in .sif is checked as it is, which needs Apptainer alone.
set -euo pipefail

fail() { echo "error: $*" >&2; exit 1; }
has_docker() { docker info > /dev/null 2>&1; }

image=${IMAGE:-bids_physync}
case ${1:-} in
    docker | apptainer | buildah) engine=$1; shift ;;
    *) if has_docker; then engine=docker; elif command -v apptainer > /dev/null; then engine=apptainer; else engine=buildah; fi ;;
esac
builder=$engine
sif=
if [[ $image == *.sif ]]; then
    [[ -f $image ]] || fail "$image was not found. Set IMAGE to the file that apptainer build wrote."
    sif=$image engine=apptainer builder=apptainer SKIP_BUILD=1
elif [[ $engine == apptainer ]]; then  # it reads no Dockerfile
    if has_docker; then builder=docker; else builder=buildah; fi
fi
for tool in "$builder" "$engine"; do
    command -v "$tool" > /dev/null || fail "$tool was not found. Building needs Docker or buildah, and a .sif needs Apptainer."
done
(($#)) || set -- --controls 4 --patients 4 --minutes 2

if [[ -z ${SKIP_BUILD:-} ]]; then
    read -ra flags <<< "${BUILD_FLAGS:-}"
    "$builder" build "${flags[@]}" --tag "$image" "$(dirname "$0")/.."
fi

work=$(mktemp -d)
chmod 755 "$work"
mkdir -m 777 "$work/data" "$work/out"
access=rw
leaks=(PYTHONPATH=/host PYTHONUSERBASE=/host/.local NUMBA_CACHE_DIR=/host/none MPLCONFIGDIR=/host/none MPLBACKEND=qtagg
    NUMBA_DEBUG_CACHE=1)
for folder in "$work/host" "$work/host/.local/lib/python3.11/site-packages"; do
    mkdir -p "$folder"
    for module in numpy sitecustomize usercustomize; do
        echo "raise SystemExit('the host leaked in')" > "$folder/$module.py"
    done
done
chmod -R a+rX "$work/host"

# Each call starts with an empty /tmp, as a job on another node would.
inside() {
    local mounts=("$work/data:/data:$access" "$work/out:/out" "$work/host:/host:ro") container status=0
    case $engine in
        docker)
            docker run --rm --user 12345:12345 --read-only --tmpfs /tmp --network none --env HOME=/nonexistent \
                "${leaks[@]/#/--env=}" "${mounts[@]/#/--volume=}" --entrypoint "$1" "$image" "${@:2}"
            ;;
        apptainer)
            apptainer exec --no-home --no-mount tmp,cwd --pwd / --bind "$(mktemp -d -p "$work"):/tmp" \
                --net --network none "${leaks[@]/#/--env=}" "${mounts[@]/#/--bind=}" "$sif" "$@"
            ;;
        buildah)  # it has no read-only mode, but the user id owns nothing in the image
            container=$(buildah from --pull-never "$image")
            unshare --net buildah run --user 12345:12345 --env HOME=/nonexistent \
                "${leaks[@]/#/--env=}" "${mounts[@]/#/--volume=}" "$container" -- "$@" || status=$?
            buildah rm "$container" > /dev/null
            return $status
            ;;
    esac
}

clean_up() {
    access=rw
    rm -rf "$work" 2> /dev/null || { inside find /data /out -mindepth 1 -delete && rm -rf "$work"; }
}
trap clean_up EXIT

if [[ $engine == apptainer && -z $sif ]]; then
    sif=$work/image.sif
    if [[ $builder == docker ]]; then
        docker save --output "$work/image.tar" "$image"
    else
        buildah push "$image" "docker-archive:$work/image.tar"
    fi
    apptainer build "$sif" "docker-archive:$work/image.tar"
fi

inside bids-physync-simulate /data "$@"
access=ro
for level in participant group; do
    inside bids-physync /data /out $level --config-file /data/code/study.toml --nprocs 2 2>&1 \
        | tee -a "$work/log" | { grep -v '^\[cache\]' || true; }
done

[[ -s $work/out/group.html ]] || fail "there is no group report."
grep -q '^\[cache\] data loaded' "$work/log" || fail "numba's cache was not read."
if grep '^\[cache\] data saved' "$work/log"; then fail "these kernels were compiled at run time."; fi
if grep -i 'matplotlib' "$work/log"; then fail "matplotlib had no usable cache."; fi
echo "The image $image works with $engine."
