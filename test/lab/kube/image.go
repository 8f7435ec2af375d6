package kube

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"ringkeeper/test/lab"
)

// Image is an unpacked image.
type Image struct {
	v1.Config
	// Name is what containerd would call it, and Root is the directory of its files.
	Name, Root string
	// Architectures are those of the archive. Root is for this machine's.
	Architectures []string
}

// UnpackImage unpacks an archive of an OCI layout in dir.
func UnpackImage(ctx context.Context, archive, dir string) (Image, error) {
	image := Image{Root: filepath.Join(dir, "root")}
	if err := errors.Join(os.MkdirAll(image.Root, 0o755), untar(ctx, archive, dir)); err != nil {
		return image, err
	}
	var top, index v1.IndexManifest
	if err := readJSON(filepath.Join(dir, "index.json"), &top); err != nil {
		return image, err
	}
	image.Name = top.Manifests[0].Annotations["io.containerd.image.name"]
	if err := readJSON(blob(dir, top.Manifests[0]), &index); err != nil {
		return image, err
	}
	var manifest v1.Manifest
	for _, entry := range index.Manifests {
		image.Architectures = append(image.Architectures, entry.Platform.Architecture)
		if entry.Platform.Architecture != runtime.GOARCH {
			continue
		}
		if err := readJSON(blob(dir, entry), &manifest); err != nil {
			return image, err
		}
	}
	for _, layer := range manifest.Layers {
		if err := untar(ctx, blob(dir, layer), image.Root); err != nil {
			return image, err
		}
	}
	var config v1.ConfigFile
	if err := readJSON(blob(dir, manifest.Config), &config); err != nil {
		return image, fmt.Errorf("the image for %s: %w", runtime.GOARCH, err)
	}
	image.Config = config.Config
	return image, nil
}

func blob(dir string, d v1.Descriptor) string {
	return filepath.Join(dir, "blobs", d.Digest.Algorithm, d.Digest.Hex)
}

func readJSON(path string, into any) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}

func untar(ctx context.Context, archive, dir string) error {
	_, err := lab.Output(ctx, "", "tar", "--extract", "--numeric-owner", "--file", archive, "--directory", dir)
	return err
}
