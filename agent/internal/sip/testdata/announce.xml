<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Announce a bearer">
  <send retrans="500"><![CDATA[
    MESSAGE sip:alice@ims.example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:mbms@pf.example.org>;tag=[call_number]
    To: <sip:alice@ims.example.org>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: "MBMS, north" <sip:mbms@pf.example.org>, <tel:+15550100>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: multipart/mixed;boundary="b 1"
    Content-Length: [len]

    --b 1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri><mcpttURI>sip:alice@mcptt.example.org</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>
    --b 1
    Content-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml

    <mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">
    @ANNOUNCEMENTS@
    <version>1</version></mcptt-mbms-usage-info>
    --b 1--
  ]]></send>
  <recv response="200"/>
</scenario>
