package config

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"errors"
)

var (
	oidCommonName = asn1.ObjectIdentifier{2, 5, 4, 3}
	oidKeyUsage   = asn1.ObjectIdentifier{2, 5, 29, 15}
	oidTLSFeature = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 24}
	// mustStaple is the TLS feature list that holds status_request alone, in DER.
	mustStaple = []byte{0x30, 3, 2, 1, 5}
)

// checkServable refuses what Go loads and Envoy does not. Its error completes
// "Envoy cannot serve FILE".
func checkServable(pair tls.Certificate) error {
	leaf := pair.Leaf
	named := len(leaf.DNSNames)+len(leaf.IPAddresses)+len(leaf.Subject.CommonName) > 0
	_, isECDSA := leaf.PublicKey.(*ecdsa.PublicKey)
	rsaKey, isRSA := pair.PrivateKey.(*rsa.PrivateKey)
	switch {
	case !named || !strongEnough(leaf):
		return errors.New("; " +
			"use one that names a host, with RSA of 2048 bits or more, or ECDSA on P-256, P-384 or P-521")
	case hasEmptyCommonName(leaf):
		return errors.New(", whose common name is empty; have it issued with a name there, or with no such field")
	case isRSA && len(rsaKey.Primes) > 2:
		return errors.New(", whose RSA key has more than two primes; have it issued for an ordinary key")
	case isECDSA && extensionOf(leaf, oidKeyUsage) != nil && leaf.KeyUsage&x509.KeyUsageDigitalSignature == 0:
		return errors.New(", whose key may not sign; have it issued with the key usage digitalSignature")
	case bytes.Equal(extensionOf(leaf, oidTLSFeature), mustStaple):
		return errors.New(", which demands a stapled OCSP response; have it issued without Must-Staple")
	}
	return nil
}

func strongEnough(leaf *x509.Certificate) bool {
	switch key := leaf.PublicKey.(type) {
	case *rsa.PublicKey:
		return key.N.BitLen() >= 2048
	case *ecdsa.PublicKey:
		return key.Params().BitSize >= 256
	}
	return false
}

// hasEmptyCommonName looks only at the first common name, as Envoy does.
func hasEmptyCommonName(leaf *x509.Certificate) bool {
	for _, name := range leaf.Subject.Names {
		if name.Type.Equal(oidCommonName) {
			return name.Value == ""
		}
	}
	return false
}

// extensionOf returns nil if the certificate lacks the extension.
func extensionOf(leaf *x509.Certificate, id asn1.ObjectIdentifier) []byte {
	for _, extension := range leaf.Extensions {
		if extension.Id.Equal(id) {
			return extension.Value
		}
	}
	return nil
}
