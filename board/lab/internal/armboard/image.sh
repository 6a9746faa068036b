#!/bin/sh
# Builds vmlinuz and root.cpio, a Debian arm64 system that runs from memory, in
# the folder $1. It runs in a scratch folder, in namespaces of its own.
set -eu
suite=bookworm
modules='xhci_pci ftdi_sio cdc_acm wwan tun autofs4 virtio_pci virtio_console 9p 9pnet_virtio'

mount -t proc proc /proc
# This table of foreign binaries is the namespace's own (Linux 6.7 or later).
mount -t binfmt_misc binfmt_misc /proc/sys/fs/binfmt_misc
cat /usr/lib/binfmt.d/qemu-aarch64.conf >/proc/sys/fs/binfmt_misc/register

# shellcheck disable=SC2016 # apt expands it
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
[ -n "$mirror" ] || { echo "apt knows no Debian mirror: run apt-get update" >&2; exit 1; }
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >sources.list
apt-config dump | grep -E '^Acquire::(Check-|https?::Proxy)' >apt.conf || true

mkdir -p lists/partial
arm64() {
	"$@" -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root \
		-o Dir::Etc::SourceList="$PWD/sources.list" -o Dir::Etc::SourceParts=- -o Dir::Cache="$PWD" \
		-o Dir::State::Lists="$PWD/lists" -o Dir::State::Status=/dev/null
}
arm64 apt-get update
kernel=$(arm64 apt-cache depends linux-image-arm64 | sed -n 's/.*Depends: linux-image-//p')
arm64 apt-get download "linux-image-$kernel"
dpkg-deb -x linux-image-*.deb kernel
depmod -b kernel "$kernel"
mv "kernel/boot/vmlinuz-$kernel" "$1/vmlinuz"

mmdebstrap --mode=unshare --arch=arm64 --variant=essential --include=systemd,systemd-sysv,udev,kmod,iproute2 \
	--aptopt=apt.conf --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/man/*' \
	--dpkgopt='path-exclude=/usr/share/locale/*' "$suite" root sources.list

# shellcheck disable=SC2086 # a list
modprobe -d kernel -S "$kernel" --show-depends -a $modules | sed -n 's|^insmod .*kernel/lib/|lib/|p' | while read -r module _; do
	install -D -m 644 "kernel/$module" "root/usr/$module"
done
cp "kernel/lib/modules/$kernel"/modules.order "kernel/lib/modules/$kernel"/modules.builtin* "root/usr/lib/modules/$kernel"
depmod -b root "$kernel"
ln -s usr/lib/systemd/systemd root/init
echo board >root/etc/hostname
rm -f root/etc/resolv.conf

# The board runs what the host shares with it, and then switches off.
cat >root/etc/systemd/system/lab.service <<'UNIT'
[Unit]
After=multi-user.target
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate

[Service]
ExecStartPre=modprobe -a virtio_pci 9pnet_virtio 9p virtio_console tun
ExecStartPre=mount -t 9p -o trans=virtio,ro,msize=512000 lab /mnt
ExecStart=/bin/sh /mnt/run
TimeoutStartSec=infinity
StandardOutput=tty
UNIT
(cd root && find . | cpio --quiet -o -H newc) >"$1/draft"
mv "$1/draft" "$1/root.cpio"
