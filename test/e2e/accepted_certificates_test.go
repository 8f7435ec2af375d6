package e2e

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"net"
	"net/url"
	"path/filepath"
	"time"

	"ringkeeper/test/lab"
)

// selfSigned writes a certificate and its key to one file beside the pool file.
func (p validation) selfSigned(file string, key crypto.Signer, template x509.Certificate) mapping {
	template.NotAfter = time.Now().Add(time.Hour)
	cert, err := x509.CreateCertificate(rand.Reader, &template, &template, key.Public(), key)
	p.must(err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	p.must(err)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	p.must(lab.Save(filepath.Join(filepath.Dir(p.xds.File), file), string(text)))
	return mapping{"cert": file, "key": file}
}

func (p validation) certificateLimits() []limitCase {
	signer := func(key crypto.Signer, err error) crypto.Signer {
		p.must(err)
		return key
	}
	p256 := signer(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	p521 := signer(ecdsa.GenerateKey(elliptic.P521(), rand.Reader))
	twoPrimes := signer(rsa.GenerateKey(rand.Reader, 2048))
	threePrimes := signer(rsa.GenerateMultiPrimeKey(rand.Reader, 3, 2048)) //nolint:staticcheck // such keys exist
	edwards := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

	hosts := []string{www}
	named := x509.Certificate{DNSNames: hosts}
	usage := func(u x509.KeyUsage) x509.Certificate { return x509.Certificate{DNSNames: hosts, KeyUsage: u} }
	feature := func(number byte) x509.Certificate {
		extension := pkix.Extension{
			Id: asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 24}, Value: []byte{0x30, 3, 2, 1, number},
		}
		return x509.Certificate{DNSNames: hosts, ExtraExtensions: []pkix.Extension{extension}}
	}
	emptyName := pkix.Name{ExtraNames: []pkix.AttributeTypeAndValue{{
		Type: asn1.ObjectIdentifier{2, 5, 4, 3}, Value: "",
	}}}
	serving := func(key crypto.Signer, template x509.Certificate) fileChanges {
		return fileChanges{listener: mapping{"tls": p.selfSigned(rand.Text(), key, template)}}
	}
	savedAs := func(file string) fileChanges {
		return fileChanges{listener: mapping{"tls": p.selfSigned(file, p256, named)}}
	}
	alike := []any{
		p.selfSigned("first", p256, named), p.selfSigned("second", p521, named), p.selfSigned("third", p256, named),
	}
	return []limitCase{
		{"several certificates for one host", "", fileChanges{listener: mapping{"tls": alike}}},
		{"a common name alone", "", serving(p256, x509.Certificate{Subject: pkix.Name{CommonName: "é *"}})},
		{"an IP address alone", "", serving(p256, x509.Certificate{IPAddresses: []net.IP{net.IPv6loopback}})},
		{
			"a URI alone", "names a host",
			serving(p256, x509.Certificate{URIs: []*url.URL{{Scheme: "spiffe", Host: "a"}}}),
		},
		{"an empty common name", "common name", serving(p256, x509.Certificate{Subject: emptyName, DNSNames: hosts})},
		{"Ed25519", "ECDSA", serving(edwards, named)},
		{"RSA for encryption only", "", serving(twoPrimes, usage(x509.KeyUsageKeyEncipherment))},
		{"RSA with three primes", "two primes", serving(threePrimes, named)},
		{"ECDSA for key agreement only", "digitalSignature", serving(p256, usage(x509.KeyUsageKeyAgreement))},
		{"Must-Staple", "Must-Staple", serving(p256, feature(5))},
		{"another TLS feature", "", serving(p256, feature(17))},
		{"a certificate named as a resource locator", "./xdstp:", savedAs("xdstp:a")},
		{"a certificate named as the wildcard", "./*", savedAs("*")},
	}
}
