// Command image writes an OCI image of xds, as an archive of an image layout. It needs no container engine.
//
//	image ARCHIVE VERSION ARCHITECTURE...
package main

import (
	"archive/tar"
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

const (
	// user is the ID that images without a distribution commonly give their one user.
	user = 65532
	// tag is the one that the chart asks for by default.
	tag      = "dev"
	stateDir = "var/lib/ringkeeper"
)

func main() {
	if len(os.Args) < 4 {
		log.Fatal("usage: image ARCHIVE VERSION ARCHITECTURE...")
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3:]); err != nil {
		log.Fatal(err)
	}
}

func run(archive, version string, architectures []string) error {
	work, err := os.MkdirTemp("", "ringkeeper-image-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)

	var index v1.ImageIndex = empty.Index
	for _, architecture := range architectures {
		binary, err := build(work, version, architecture)
		if err != nil {
			return err
		}
		platform := v1.Platform{OS: "linux", Architecture: architecture}
		image, err := imageOf(binary, version, platform)
		if err != nil {
			return err
		}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: &platform}})
	}
	dir, err := layout.Write(filepath.Join(work, "layout"), empty.Index)
	if err != nil {
		return err
	}
	// containerd takes an image's name from the second of these. Its host is one that no registry has.
	names := map[string]string{"org.opencontainers.image.ref.name": tag, "io.containerd.image.name": "ringkeeper.local/xds:" + tag}
	if err := dir.AppendIndex(index, layout.WithAnnotations(names)); err != nil {
		return err
	}
	return writeArchive(archive, string(dir))
}

func build(dir, version, architecture string) ([]byte, error) {
	path := filepath.Join(dir, "xds-"+architecture)
	cmd := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w -X main.release="+version, "-o", path, "ringkeeper/cmd/xds")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+architecture)
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("building xds for %s: %w", architecture, err)
	}
	return os.ReadFile(path)
}

func imageOf(binary []byte, version string, platform v1.Platform) (v1.Image, error) {
	files, err := fileSystem(binary)
	if err != nil {
		return nil, err
	}
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files)), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(types.OCILayer), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	base, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS: platform.OS, Architecture: platform.Architecture, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{
			User:       fmt.Sprintf("%d:%[1]d", user),
			Entrypoint: []string{"/usr/bin/xds"},
			Cmd:        []string{"serve", "-f", "/etc/ringkeeper/pools.yaml"},
			Env:        []string{"PATH=/usr/bin", "XDS_STATE=/" + stateDir},
			Volumes:    map[string]struct{}{"/" + stateDir: {}},
			Labels:     map[string]string{"org.opencontainers.image.title": "Ringkeeper", "org.opencontainers.image.version": version},
		},
	})
	if err != nil {
		return nil, err
	}
	base = mutate.ConfigMediaType(mutate.MediaType(base, types.OCIManifestSchema1), types.OCIConfigJSON)
	return mutate.AppendLayers(base, layer)
}

// fileSystem returns the image's one layer, as a tar file with no times in it.
func fileSystem(binary []byte) ([]byte, error) {
	var out bytes.Buffer
	archive := tar.NewWriter(&out)
	for _, dir := range strings.Fields("etc etc/ringkeeper etc/ssl etc/ssl/certs usr usr/bin var var/lib " + stateDir) {
		header := &tar.Header{Typeflag: tar.TypeDir, Name: dir + "/", Mode: 0o755}
		if dir == stateDir {
			header.Uid, header.Gid, header.Mode = user, user, 0o700
		}
		if err := archive.WriteHeader(header); err != nil {
			return nil, err
		}
	}
	for _, file := range []struct {
		name    string
		mode    int64
		content []byte
	}{
		{"usr/bin/xds", 0o755, binary},
		{"etc/ssl/certs/ca-certificates.crt", 0o644, roots()},
		{"etc/passwd", 0o644, fmt.Appendf(nil, "ringkeeper:x:%d:%[1]d::/%s:/sbin/nologin\n", user, stateDir)},
		{"etc/group", 0o644, fmt.Appendf(nil, "ringkeeper:x:%d:\n", user)},
	} {
		if err := archive.WriteHeader(&tar.Header{Name: file.name, Mode: file.mode, Size: int64(len(file.content))}); err != nil {
			return nil, err
		}
		if _, err := archive.Write(file.content); err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return out.Bytes(), err
}

// roots returns Mozilla's CA roots, and not the build machine's, which may trust more. It
// leaves out those that Mozilla is withdrawing, since a PEM file cannot say so.
func roots() (text []byte) {
	for root := range bundle.Roots() {
		if root.Constraint == nil {
			text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	return text
}

func writeArchive(path, dir string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	archive := tar.NewWriter(file)
	return errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close(), file.Close())
}
